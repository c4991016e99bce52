# shellcheck shell=bash
mkdir values
{ printf begin; repeated x 1M; printf end; } > values/long
{ printf begin; repeated x 1M; } > values/open
gzip < values/long > values/packed
dump_of values new.rdb
is "$(rdbfs grep 'begin.*end' new.rdb | xargs)" 'db0/long db0/packed'
is "$(rdbfs grep --decode --no-decode 'begin.*end' new.rdb 2> /dev/null)" db0/long
is "$(rdbfs grep --no-decode --decode -F xend new.rdb | xargs)" 'db0/long db0/packed'
