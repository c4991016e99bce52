# shellcheck shell=bash
large_dump big.rdb
cp big.rdb copy.rdb
cp big.rdb original.rdb
rdbfs index big.rdb
flip big.rdb $(($(grep -abo '35000 x' big.rdb | cut -d: -f1) + 100))
cp big.rdb damaged.rdb
exits 5 'not what they were when it was indexed' rdbfs get big.rdb key:35000
exits 5 'wrong checksum' rdbfs check big.rdb
exits 5 'wrong checksum' rdbfs mount --verify big.rdb m

rdbfs mount big.rdb m
exits 1 'Input/output error' cat m/db0/key:35000
printf new > m/db0/key:5
exits 5 'not what they were' rdbfs save m
also_said 'rdbfs recover --dump COPY'
rdbfs unmount --discard m
cmp big.rdb damaged.rdb
rdbfs recover --dump copy.rdb big.rdb
judged copy.rdb original.rdb 'SET key:5 new'

# A touch does no harm, and an overwrite is noticed in bytes that were never read.
large_dump big.rdb
rdbfs index big.rdb
rdbfs mount big.rdb m
touch big.rdb
printf new > m/db0/key:5
flip big.rdb 50000000
exits nonzero '' rdbfs save m
exits 1 'Input/output error' cat m/db0/key:100

# A diff names damage in a value that it has no need to read.
echo "{\"key\":\"long\",\"type\":\"string\",\"value\":\"$(repeated x 3000000)\"}" | rdbfs convert dump.rdb - --no-compression -o long.rdb
rdbfs index long.rdb
flip long.rdb 1500000
exits 5 'long.rdb is damaged' rdbfs diff dump.rdb long.rdb

# Damage in one db does not keep a key of another from being read.
{
  echo '{"db":0,"key":"k","type":"string","value":"sound"}'
  echo "{\"db\":0,\"key\":\"gap\",\"type\":\"string\",\"value\":\"$(repeated x 3000000)\"}"
  echo '{"db":1,"key":"k","type":"string","value":"rotten"}'
  echo "{\"db\":1,\"key\":\"gap\",\"type\":\"string\",\"value\":\"$(repeated x 3000000)\"}"
} | rdbfs convert - --no-compression -o two.rdb
rdbfs index two.rdb
flip two.rdb "$(grep -abo rotten two.rdb | cut -d: -f1)"
says sound rdbfs get --db 0 two.rdb k
exits 5 'not what they were' rdbfs get --db 1 two.rdb k
