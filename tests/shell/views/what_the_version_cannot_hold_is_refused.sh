# shellcheck shell=bash
use_dump redis-6.2-all.rdb
rdbfs mount dump.rdb m
cd m/db0
fields=(hash:small/*)
exits nonzero 'Invalid argument' setfattr -n user.rdb.expires -v +1h "${fields[0]}"
mkdir a
invalid a/.type array
refused 'Invalid argument' "printf '#!lua name=f\nredis.register_function()' | dd status=none of=../.rdbfs/functions/f"
invalid .json/h '{"type":"hash","value":{"f":1},"field_expires":{"f":5}}'
says 'REDIS0009 cannot hold the expiry of a field' rdbfs status
also_said 'cannot hold the type array'
also_said 'cannot hold functions'
