# shellcheck shell=bash
rdbfs mount dump.rdb m
echo '{"type":"zset","expires":null,"value":{"é\u00e9":-1.5e+3}}' | dd bs=1 status=none of=m/db0/.json/z
holds m/db0/z/éé '-1500\n'
