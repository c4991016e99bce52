# shellcheck shell=bash
written 'SET doc "{\"n\":1}"
SET object "a:1:{i:0;i:1;}"
ZADD scores 1 alice'
unset VISUAL
export TMPDIR=$PWD EDITOR=$PWD/editor
# Each run takes the next line of `steps` as its sed script.
cat > editor << 'END'
#!/bin/sh
sed -i -e "$(head -1 steps)" "$1" && sed -i 1d steps
END
chmod +x editor
steps() { printf '%s\n' "$@" > steps; }

steps 's/1/2,/' 's/,//'
says 'not valid JSON' rdbfs edit dump.rdb doc
is "$(rdbfs get dump.rdb doc)" '{"n":2}'
steps 's/1/one/' 's/one/5/'
says 'is not a score' rdbfs edit dump.rdb scores alice
steps 's/"scores"/"other"/; s/5/6/' 's/"other"/"scores"/; s/6/"six"/' 's/"six"/7/'
says 'cannot change "db" or "key"' rdbfs edit dump.rdb scores
is "$(served dump.rdb 'ZSCORE scores alice')" 7
is "$(echo rdbfs-edit-*)" 'rdbfs-edit-*'

cp dump.rdb before.rdb
steps 's/2/typed/' ''
exits 5 'your text is in' rdbfs edit dump.rdb doc
holds "${said##* }" '{"n":typed}'
is "$(stat -c %a "$(dirname "${said##* }")")" 700
EDITOR=false exits 6 'nothing was changed' rdbfs edit dump.rdb doc
EDITOR=no-such-editor exits 3 'cannot run' rdbfs edit dump.rdb doc
exits 6 'encoded as php' rdbfs edit dump.rdb object
also_said --raw
cmp dump.rdb before.rdb

rdbfs mount dump.rdb m
steps 's/2/3,/' 's/,//'
says 'not valid JSON' rdbfs edit m/db0/doc
holds m/db0/doc '{"n":3}'
EDITOR="printf '[]' > m/db0/doc; sed -i s/3/4/" exits 6 'something else has changed it' rdbfs edit m/db0/doc
holds "${said##* }" '{"n":4}'
holds m/db0/doc '[]'
# The mount's journal has such an edit, as any other.
steps 's/7/8/'
rdbfs edit m/db0/scores
crash
rdbfs recover dump.rdb
is "$(served dump.rdb 'ZSCORE scores alice')" 8
