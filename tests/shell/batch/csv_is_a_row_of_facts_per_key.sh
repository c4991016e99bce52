# shellcheck shell=bash
echo '{"key":"=cmd(),\"x\"","type":"list","value":[1,2],"expires":0,"freq":9}' | rdbfs convert - -o c.rdb
holds <(rdbfs export --format csv c.rdb) 'db,key,type,stored_bytes,elements,expires,idle,freq
0,"%3Dcmd(),""x""",list,28,2,1970-01-01T00:00:00.000Z,,9\n'
