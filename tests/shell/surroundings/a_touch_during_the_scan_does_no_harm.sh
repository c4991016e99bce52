# shellcheck shell=bash
# shellcheck source=tests/support/surroundings.sh
source "$PROJECT/tests/support/surroundings.sh"

bulky plain.rdb 5 alpha
bulky unsummed.rdb 5 alpha --no-checksum
gzip -1 < plain.rdb > packed.rdb.gz
zstd -q < plain.rdb > packed.rdb.zst
for dump in plain.rdb unsummed.rdb packed.rdb.gz packed.rdb.zst; do
  says ok shimmed SHIM_MID_SCAN="touch $PWD/$dump" rdbfs check $dump
  shimmed SHIM_MID_SCAN="touch -d yesterday $PWD/$dump" rdbfs mount $dump m
  [[ $dump -ot dump.rdb ]]
  holds m/db0/last omega
  printf new > m/db0/first
  rdbfs unmount m
  is "$(rdbfs get $dump first)" new
  says ok rdbfs check $dump
done
