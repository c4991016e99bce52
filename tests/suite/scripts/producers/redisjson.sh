# shellcheck shell=bash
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
