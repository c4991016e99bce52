# shellcheck shell=bash
rdbfs convert - --force -o dump.rdb << 'END'
{"key":"old","type":"string","expires":1000,"value":"v"}
{"key":"older","type":"set","expires":1,"value":["v"]}
{"key":"live","type":"string","value":"v"}
END
rdbfs mount -o expired=hide dump.rdb m
is "$(names m/db0)" live
[[ ! -e m/db0/old ]]
printf x > m/db0/new
rdbfs unmount m

rdbfs mount dump.rdb m
is "$(names m/db0)" 'live new old older'
printf w > m/db0/old
says 'db0/old expired at 1970-01-01T00:00:01.000Z' rdbfs save m
rm m/db0/.expires/old
echo +1h > m/db0/.expires/older
rdbfs unmount m
