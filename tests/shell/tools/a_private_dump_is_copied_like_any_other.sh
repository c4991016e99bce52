# shellcheck shell=bash
chmod 600 dump.rdb
rdbfs mount dump.rdb m
mkdir m/db1 m/db2
cp -a m/db0/. m/db1/
cp m/db0/.json/* m/db2/.json/
quietly diff -r m/db0 m/db1
quietly diff -r m/db0 m/db2
