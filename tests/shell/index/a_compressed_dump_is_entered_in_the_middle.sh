# shellcheck shell=bash
# Values that do not compress much, so that bytes read tell how much was unpacked.
head -c 52000000 /dev/urandom | base64 -w 1000 | awk '{ print "{\"key\":\"key:" NR "\",\"type\":\"string\",\"value\":\"" $0 "\"}" }' |
  rdbfs convert - --no-compression -o big.rdb
gzip -1 < big.rdb > one.gz
{ head -c 30000001 big.rdb | gzip -1; head -c 700 /dev/zero; tail -c +30000002 big.rdb | gzip -1; } > members.gz
rdbfs convert big.rdb --no-compression -o ours.zst
zstd -dc ours.zst | rdbfs diff - big.rdb
zstd -1 < big.rdb > plain.zst
mkdir empty
for file in one.gz members.gz ours.zst plain.zst; do
  rm -rf cache
  # During the first pass, going back needs no unpacked copy either.
  rdbfs mount -o ro $file m
  ls m > /dev/null
  for key in 69000 1 29600 45000; do cmp m/db0/key:$key <(rdbfs get big.rdb key:$key); done
  [[ $file == plain.zst ]] || (($(awk '/^wchar/ { print $2 }' "/proc/$(fact pid)/io") < 4 << 20))
  rdbfs unmount m
  reads_little rdbfs get $file absent
  [[ $file == plain.zst ]] && most=64 || most=4
  for key in 69000 1 29600 45000; do
    TMPDIR=/none reads_under "$most" rdbfs get $file key:$key
    cmp output <(rdbfs get big.rdb key:$key)
  done
  TMPDIR=/none rdbfs diff big.rdb $file
done

TMPDIR=/none says seekable rdbfs index plain.zst
rdbfs index one.gz
cp one.gz* empty
rm -rf cache
rdbfs mount empty/one.gz m
cmp m/db0/key:69000 <(rdbfs get big.rdb key:69000)
(($(mount_has_read) < 4 << 20))
printf edited > m/db0/key:50000
truncate -s 4096 empty/one.gz.rdbfs-index
cmp m/db0/key:20000 <(rdbfs get big.rdb key:20000)
rdbfs unmount m
zcat empty/one.gz > saved.rdb
judged saved.rdb big.rdb 'SET key:50000 edited'
