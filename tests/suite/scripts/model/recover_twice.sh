# shellcheck shell=bash
umount -i -c -l m
rdbfs recover dump.rdb
cp dump.rdb recovered.rdb
says 'nothing to recover' rdbfs recover dump.rdb
cmp dump.rdb recovered.rdb
