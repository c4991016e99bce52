# shellcheck shell=bash
rdbfs mount dump.rdb m
holds m/db0/.expires/k '2037-07-08T22:53:52.000Z\n'
holds m/db0/.text/z 'b=-inf\na=1.5\n'
printf w > m/db0/k
echo 0.1 > m/db0/z/c
# Seconds in 32 bits end in 2038.
refused 'Invalid argument' 'echo 2040-01-01T00:00:00Z > m/db0/.expires/k'
rdbfs unmount m
holds <(head -c 10 dump.rdb) 'REDIS0001\xfd'
