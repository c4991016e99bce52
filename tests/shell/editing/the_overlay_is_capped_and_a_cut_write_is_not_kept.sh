# shellcheck shell=bash
rdbfs mount -o max-overlay=1M dump.rdb m
refused 'No space left' 'head -c 2M /dev/zero > m/db0/greeting'
holds m/db0/greeting 'Hello, world'
refused 'No space left' 'head -c 2M /dev/zero > m/db0/new'
[[ ! -e m/db0/new ]]
head -c 600K /dev/zero > m/db0/a
refused 'No space left' 'cp m/db0/a m/db0/b'
rm m/db0/a
head -c 600K /dev/zero > m/db0/b
says max-overlay rdbfs status m
