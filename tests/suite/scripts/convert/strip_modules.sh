# shellcheck shell=bash
# Prints how many keys out.rdb should have.
rdbfs convert dump.rdb --strip-modules --to redis-7.0 -o out.rdb
rdbfs ls dump.rdb --type string,list,set,zset,hash | wc -l
