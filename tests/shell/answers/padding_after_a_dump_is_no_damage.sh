# shellcheck shell=bash
for pack in gzip zstd cat; do
  for padding in 1 512 200000; do
    $pack < dump.rdb > padded
    truncate -s +$padding padded
    says '' rdbfs check padded
    is "$said" "$(rdbfs check dump.rdb)"
    quietly rdbfs diff - dump.rdb < <(cat padded)
  done
done
gzip < dump.rdb > padded.gz
truncate -s +512 padded.gz
rdbfs mount padded.gz m
printf changed > m/db0/greeting
rdbfs unmount m
zcat padded.gz > saved.rdb
as_sample saved.rdb 'SET greeting changed'
printf stray >> padded.gz
exits 5 'other bytes follow' rdbfs check padded.gz
says 'once it is unpacked' rdbfs check --for redis-7.0 - < <(gzip < dump.rdb)
