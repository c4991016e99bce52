# shellcheck shell=bash
encodings() { LC_ALL=C grep -aoP '\xdf\x91\x2c\K[\x00-\x04]' "$1" | tr '\0-\4' 0-4 | xargs; }
exits 6 'does not read the encoding 4' rdbfs check --for valkey-9.0 dump.rdb
for expected in 'valkey-9.0 0 3 3 3' 'valkey-8.0 0 3 3 3' 'redis-8.6 0 2 3 3' 'redis-8.8 0 2 3 4'; do
  says 'has the module ReJSON-RL' rdbfs convert dump.rdb --to "${expected%% *}" --force -o out.rdb
  is "$(encodings out.rdb)" "${expected#* }"
  quietly rdbfs diff dump.rdb out.rdb
done

rdbfs mount dump.rdb m
cd m/db0
holds v0 '{"a":[null,true,-2]}\n'
holds v2 '{}\n'
holds v3 '[3]\n'
holds v4 '{"f":[0.1],"i":[-2],"b":[1.5],"t":"x"}\n'
# Writing back the same document is no edit, although it would be encoded in another version.
document=$(cat v0)
sponge v0 <<< "$document"
is "$(fact dirty .)" 0
sed -i s/x/y/ v4
cd ../..
rdbfs unmount m
says '"t":"y"' rdbfs get dump.rdb v4
is "$(rdbfs grep '"y"' dump.rdb)" db0/v4
