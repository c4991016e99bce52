# shellcheck shell=bash
# shellcheck source=tests/support/surroundings.sh
source "$PROJECT/tests/support/surroundings.sh"

# Every sound dump has the CRC 0 once its checksum is counted in, so a twin is the hardest to tell apart.
bulky short.rdb 0 alpha
twin short.rdb short-twin.rdb first gamma
printf 'trailing bytes, which a save keeps: k%04d\n' {1..9999} > trailer
cat short.rdb trailer > tailed.rdb

put_twin() { dd if=short-twin.rdb of=dump.rdb conv=notrunc status=none; }
change_trailer() { overwrite dump.rdb k5000 other; }
keep_time() {
  touch -r dump.rdb clock
  put_twin
  touch -r clock dump.rdb
}

for case in short.rdb:put_twin tailed.rdb:put_twin tailed.rdb:change_trailer short.rdb:keep_time; do
  cp "${case%:*}" dump.rdb
  rdbfs mount dump.rdb m
  printf ours > m/db0/new
  "${case#*:}"
  cp dump.rdb theirs
  refused 'Input/output error' 'cat m/db0/first'
  exits nonzero 'rdbfs recover' rdbfs save m
  cmp dump.rdb theirs
  rdbfs unmount --discard m
  rm -r state
done

# The same, to the file that a save wrote.
for case in short.rdb:put_twin tailed.rdb:put_twin tailed.rdb:change_trailer; do
  cp "${case%:*}" dump.rdb
  rdbfs mount dump.rdb m
  printf delta > m/db0/first
  rdbfs save m
  "${case#*:}"
  cp dump.rdb theirs
  printf ours > m/db0/new
  exits 6 'changed by something else' rdbfs save m
  cmp dump.rdb theirs
  rdbfs unmount --discard m
done

gzip < short.rdb > packed.gz
rdbfs mount packed.gz m
for _ in original saved; do
  printf x >> m/db0/new
  printf 1234 | dd of=packed.gz bs=1 seek=4 conv=notrunc status=none
  exits 6 'changed by something else' rdbfs save m
  rdbfs save --force m
done
