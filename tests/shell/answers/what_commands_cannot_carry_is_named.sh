# shellcheck shell=bash
exported() { rdbfs export --format resp "$1" > commands; }
quietly exported dump.rdb
says 'access counters' exported "$CORPUS/redis-7.0-lfu.rdb"
says 'idle times' exported "$CORPUS/redis-7.0-lru.rdb"
says 'metadata' exported "$CORPUS/redis-8.8-keymeta.rdb"
says "module's own data" exported "$CORPUS/redis-7.2-module.rdb"

rdbfs convert - -o fields.rdb << 'END'
{"key":"far","type":"hash","value":{"f":"v","gone":"v"},"field_expires":{"f":140737488355328,"gone":1000}}
{"key":"emptied","type":"hash","value":{"gone":"v"},"field_expires":{"gone":1000}}
END
says 'after the year 4199' exported fields.rdb
also_said db0/far
also_said 'left out 1 key that expired'
lacks commands gone
lacks commands emptied

printf 'REDIS0009\0\3big\x80\x20\0\0\1' > big.rdb
truncate -s +$((512 * 1024 * 1024 + 1)) big.rdb
printf '\xff\0\0\0\0\0\0\0\0' >> big.rdb
rdbfs export --format resp big.rdb 2> warnings > /dev/null
says proto-max-bulk-len cat warnings
also_said db0/big

# Half of all servers would crash on a payload with this string.
written "XADD s 1-1 f $(repeated x 16378)"
says 'entry by entry' exported dump.rdb
lacks commands RESTORE
