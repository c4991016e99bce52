# shellcheck shell=bash
# usage: RULE
rdbfs convert - -o b.rdb << 'END'
{"key":"ttl","type":"list","value":["x"]}
{"key":"new","type":"string","value":"n"}
END
exits 6 db0/ttl rdbfs convert dump.rdb b.rdb -o out.rdb
[[ ! -e out.rdb ]]
rdbfs convert dump.rdb b.rdb --on-clash "$1" -o out.rdb
