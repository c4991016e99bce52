# shellcheck shell=bash
written "ZADD small 2 b 1 a
ZADD large $(seq 129 | sed 's/.*/& m&/' | xargs) 1 a"
rdbfs mount -o ro dump.rdb m
for key in small large; do
  cmp <(rdbfs get dump.rdb $key) m/db0/.text/$key
  cmp <(rdbfs get - $key < <(gzip < dump.rdb)) m/db0/.text/$key
  cmp <(rdbfs get --json dump.rdb $key) m/db0/.json/$key
done
is "$(rdbfs get dump.rdb large | sed -n '1,2p;$p' | xargs)" 'a=1 m1=1 m129=129'
is "$(rdbfs get --decode dump.rdb large | grep -o 'm[0-9]*"' | sed -n '1p;$p' | tr -d '"' | xargs)" 'm1 m129'
