# shellcheck shell=bash
mkdir values
letter='Dear customer, please write to ada@example.com'
printf %s "$letter" | zstd -q --long=28 > values/zstd-long
{ printf %s "$letter" | gzip; head -c 9 /dev/zero; } > values/gzip-zeros
{ printf %s "$letter" | lz4 -q; printf '\x50\x2a\x4d\x18\2\0\0\0ab'; } > values/lz4-skippable
python3 - "$letter" << 'END'
import base64, gzip, pickle, pickletools, struct, sys, zlib
letter = sys.argv[1].encode()
values = {
    "dotnet": base64.b64encode(struct.pack("<I", len(letter)) + gzip.compress(letter)),
    "magento": b"gz:\x1f\x8b" + zlib.compress(letter),
    "magento-session": b":gz:" + zlib.compress(letter),
    "session": 'mi sesión|s:15:"ada@example.com";'.encode(),
    "null-session": b"a|N;",
    "flask": b"!" + pickle.dumps(letter),
    "twice": pickle.dumps({1: "a", "1": "b"}),
    "short": b"\xff\xfe\x01",
    "deep": pickle.dumps([b"\xff\xfe\x01"]),
    "cipher": base64.b64encode(bytes(n * n * 7 % 251 for n in range(130, 220))),
    "deflated": base64.b64encode(zlib.compress(b"bob@example.com")[2:-4]),
    "joined": b"key" + base64.b64encode(b'{"the message": "%s"}' % base64.b64encode(letter)),
    "prose": b"Very well\n.",
    "path": b"https://example.com/Shop/Catalogue/Kitchen/Teapots_and_cups/item-123456789",
}
for protocol in 0, 1:
    values[f"pickle-{protocol}"] = pickletools.optimize(pickle.dumps([sys.argv[1]], protocol))
for name, value in values.items():
    open(f"values/{name}", "wb").write(value)
END
dump_of values

for key in zstd-long gzip-zeros lz4-skippable dotnet magento magento-session; do is "$(rdbfs get --decode dump.rdb $key)" "$letter"; done
shown() { rdbfs get --decode dump.rdb "$1" | jq -c .; }
is "$(shown session)" '{"mi sesión":"ada@example.com"}'
is "$(shown null-session)" '{"a":null}'
is "$(shown flask)" "\"$letter\""
for protocol in 0 1; do is "$(shown pickle-$protocol)" "[\"$letter\"]"; done
is "$(shown twice)" '[[1,"a"],["1","b"]]'
cmp values/prose <(rdbfs get --decode dump.rdb prose)
is "$(rdbfs grep -F ada@example.com dump.rdb | wc -l)" 11
is "$(rdbfs grep --match-opaque 'no such text' dump.rdb 2> /dev/null | sort | paste -sd' ')" 'db0/cipher db0/deep db0/deflated db0/joined db0/lz4-skippable db0/short'

written $'SET user:1 a\nSET sess_1 a\nSET cache:users/1 a\nSET {u1}:cart a\nSET {u2}:cart a'
prefixes() { rdbfs report --format json dump.rdb "$@" | jq -r '.by_prefix[].name' | LC_ALL=C sort | paste -sd' '; }
is "$(prefixes)" 'cache:users%2F sess_ user: {*}:'
is "$(prefixes --separator _ --separator /)" '(no prefix) cache:users%2F sess_'
