# shellcheck shell=bash
printf 'REDIS0011\xfe\x80\xff\xff\xff\xff\xff\0\0\0\0\0\0\0\0' > db.rdb
exits 5 'above the limit of 2147483647' rdbfs mount db.rdb m

printf '{"key":"k","type":"json","value":%s}' "$(repeated '[' 100000)" > deep.jsonl
exits 5 'deeper than the limit' rdbfs convert deep.jsonl -o out.rdb

rdbfs mount dump.rdb m
refused 'File too large' 'truncate -s 3G m/db0/greeting'
holds m/db0/greeting 'Hello, world'
