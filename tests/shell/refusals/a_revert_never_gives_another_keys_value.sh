# shellcheck shell=bash
rdbfs convert - --force -o dump.rdb << 'END'
{"key":"a","type":"hash","value":{"f":"of a"}}
{"key":"b","type":"hash","value":{"f":"of b","g":"only b"}}
END
cp dump.rdb original.rdb
rdbfs mount dump.rdb m
cd m/db0
rm -r a
mv b a
printf x > a/f
exits 2 'revert the key instead' rdbfs revert a/f
holds a/f x
rdbfs revert a
holds a/f 'of a'
cd "$HOME"
rdbfs unmount m
judged dump.rdb original.rdb 'DEL b'
