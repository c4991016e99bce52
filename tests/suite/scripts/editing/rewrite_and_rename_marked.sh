# shellcheck shell=bash
rdbfs mount dump.rdb m
printf new > m/db0/marked
sed -i s/new/newer/ m/db0/marked
mv m/db0/marked m/db0/k
rdbfs unmount m
