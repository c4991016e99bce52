# shellcheck shell=bash
rdbfs mount dump.rdb m
rm m/db0/tags/* m/db0/queue/* m/db0/user:1/*
sync m
touch m/db0/tags/x
printf item > m/db0/queue/5
printf v > m/db0/user:1/f
crash
rdbfs recover dump.rdb
as_sample dump.rdb $'DEL tags queue user:1\nSADD tags x\nRPUSH queue item\nHSET user:1 f v'
