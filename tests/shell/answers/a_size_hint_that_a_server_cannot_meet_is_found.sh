# shellcheck shell=bash
huge='\x81\x00\x10\0\0\0\0\0\0'
for hint in "$huge\\0" "\\1$huge"; do
  printf 'REDIS0009\xfe\0\xfb%b\0\1k\1v\xff\0\0\0\0\0\0\0\0' "$hint" > dump.rdb
  exits nonzero 'a server refused' served dump.rdb PING
  exits 5 'sets memory aside' rdbfs check --for redis-7.0 dump.rdb
  rdbfs convert dump.rdb --force -o out.rdb
  is "$(served out.rdb 'GET k')" v
done
printf 'VALKEY080\xfa\x09slot-info\4junk\xff\0\0\0\0\0\0\0\0' > dump.rdb
exits 6 slot-info rdbfs check --for valkey-9.1 dump.rdb
printf 'REDIS0014\x1c\1a\1\3\0\0\0\1v\xff\0\0\0\0\0\0\0\0' > dump.rdb
exits 5 'neither 0 nor 1' rdbfs check dump.rdb
