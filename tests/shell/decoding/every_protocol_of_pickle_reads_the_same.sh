# shellcheck shell=bash disable=SC2016 # The names with a dollar are in JSON.
mkdir v
/usr/bin/python3 - << 'END'
import collections, datetime, gzip, os, pickle

class Point:
    def __init__(self):
        self.x, self.itself = -1.5, self

class Harmful:
    def __reduce__(self):
        return os.mkdir, ("was-run",)

shared = ["twice"]
value = {
    "text": "é\n\\😀", "numbers": [0, -1, 255, 65536, -2**31, 2**64, -2**100], "truth": (True, False, None),
    "packed": gzip.compress(b"inside"), "bytes": b"\xff\0", "array": bytearray(b"ab"), "set": {3}, "shared": [shared, shared],
    "date": datetime.date(2024, 2, 29), "ordered": collections.OrderedDict(a=1), "point": Point(), 7: float("inf"),
    "harmful": Harmful(),
}
for protocol in range(6):
    open(f"v/{protocol}", "wb").write(pickle.dumps(value, protocol))
END
dump_of v
expected='{"text":"é\n\\😀","numbers":[0,-1,255,65536,-2147483648,18446744073709551616,-1267650600228229401496703205376],'
expected+='"truth":[true,false,null],"packed":"inside","bytes":{"base64":"/wA="},"array":"ab","set":[3],'
expected+='"shared":[["twice"],["twice"]],"date":{"$class":"datetime.date","$args":["2024-02-29"]},'
expected+='"ordered":{"$class":"collections.OrderedDict","$entries":{"a":1}},'
expected+='"point":{"$class":"__main__.Point","x":-1.5,"itself":{"$cycle":true}},"7":"inf",'
expected+='"harmful":{"$class":"posix.mkdir","$args":["was-run"]}}'
for protocol in 0 1 2 3 4 5; do
  is "$(rdbfs get --decode dump.rdb $protocol | tr -d ' \n')" "$expected"
done
[[ ! -e was-run ]]
