# shellcheck shell=bash disable=SC2016 # The names with a dollar are in JSON.
mkdir v
head -c 65M /dev/zero | zstd > v/large
seq 1000 | gzip | head -c 1000 > v/cut
printf '{"fine":1,"part":"%s"}' "$(base64 -w0 v/cut)" > v/inside
/usr/bin/python3 - << 'END'
import gzip, pickle

layers = b"needle"
for _ in range(17):
    layers = gzip.compress(layers)
shared = ["x"]
for _ in range(40):
    shared = [shared, shared]
values = {
    "layers": layers, "fewer": gzip.decompress(layers), "shared": pickle.dumps(shared),
    "deep-msgpack": b"\x91" * 100000 + b"\xa1x", "deep-php": b"a:1:{i:0;" * 100000 + b"N;" + b"}" * 100000,
    "deep-pickle": b"\x80\x02" + b"]" * 100000 + b"a" * 99999 + b".",
}
for name, value in values.items():
    open(f"v/{name}", "wb").write(value)
END
dump_of v
rdbfs mount dump.rdb m
exits 6 'could not decode' rdbfs grep --decode 'no such text' dump.rdb
warnings=$said
while read -r name reason; do
  exits 6 "$reason" rdbfs get --decode dump.rdb "$name"
  exits 1 'Input/output error' cat "m/db0/.decoded/$name"
  says "$name: the value cannot be decoded" rdbfs status m
  says "db0/$name" grep -A3 -F "$reason" <<< "$warnings"
done << 'END'
large limit of 64 MiB
cut gzip data is damaged or cut short
layers limit of 16 encodings
shared limit of 4000000 items
deep-msgpack deeper than the limit of 200
deep-php deeper than the limit of 200
deep-pickle deeper than the limit of 200
END
is "$(rdbfs get --decode dump.rdb fewer)" needle
exits 6 '"$undecoded"' rdbfs get --decode dump.rdb inside
is "$(jq -r '.part."$undecoded"' m/db0/.decoded/inside)" 'its gzip data is damaged or cut short'
# What came before the damage is searched.
exits 6 '' rdbfs grep --decode '^100$' dump.rdb
is "$(grep -c '^db0/cut$' <<< "$said")" 1
# With their paths printed, no match is missing.
says db0/layers rdbfs grep --match-opaque 'no such text' dump.rdb
is "$(rdbfs grep --decode --match-opaque 'no such text' dump.rdb 2> /dev/null | wc -l)" 8
refused 'Permission denied' 'echo {} > m/db0/.decoded/inside'
is "$(fact dirty)" 0

seq 1001 | gzip | head -c 999 > v/cut
dump_of v other.rdb
exits 1 'compared as stored' rdbfs diff --decode dump.rdb other.rdb
also_said '~ db0/cut'
written 'SET other 1' other.rdb
exits 1 'compared as stored' rdbfs diff --decode --values --key cut dump.rdb other.rdb
