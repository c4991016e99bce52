# shellcheck shell=bash
# shellcheck source=tests/support/surroundings.sh
source "$PROJECT/tests/support/surroundings.sh"

cp dump.rdb unsummed.rdb
truncate -s -8 unsummed.rdb
truncate -s +8 unsummed.rdb
gzip < dump.rdb > packed.rdb.gz
zstd -q < dump.rdb > packed.rdb.zst
{ cat dump.rdb; seq 20000; } > tailed.rdb
for dump in dump.rdb unsummed.rdb packed.rdb.gz packed.rdb.zst tailed.rdb; do
  cp $dump original
  rdbfs mount --backup $dump m
  for round in 1 2 3; do
    printf %s $round > m/db0/counter
    touch -d "$round days ago" $dump
    says saved rdbfs save m
    is "$(rdbfs get $dump counter)" $round
  done
  touch $dump $dump.orig
  says 'nothing to save' rdbfs save m
  rdbfs unmount m
  cmp $dump.orig original
done
judged dump.rdb "$PROJECT/docs/sample.rdb" 'SET counter 3'

touch out.rdb
rdbfs mount --output out.rdb --no-checksum dump.rdb m
for round in 4 5; do
  printf %s $round > m/db0/counter
  rdbfs save --to copy.rdb m
  touch -d "$round days ago" dump.rdb out.rdb copy.rdb
  says saved rdbfs save m
done
rdbfs unmount m
judged out.rdb dump.rdb 'SET counter 5'
cmp out.rdb copy.rdb
