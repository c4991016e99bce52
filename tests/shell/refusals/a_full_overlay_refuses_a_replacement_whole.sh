# shellcheck shell=bash
head -c 600K /dev/urandom > dense
truncate -s 5M holes
printf head > sparse
truncate -s 5M sparse
printf tail >> sparse

# Tries every way to replace a value with a file.
replace() {
  cp "$1" moved
  exits nonzero 'No space' mv moved m/db0/counter
  exits nonzero 'No space' cp "$1" m/db0/greeting
  exits nonzero 'No space' cp --remove-destination "$1" m/db0/session:42
  exits nonzero 'No space' install "$1" m/db0/user:1/name
  exits nonzero 'No space' dd if="$1" of=m/db0/queue/1 bs=64K conv=sparse
  exits nonzero 'No space' rsync --inplace "$1" ./m/db0/queue/2
  exits nonzero 'No space' cp -b "$1" m/db0/queue/0
}

rdbfs mount -o max-overlay=1M dump.rdb m
replace holes
replace sparse
unmount_after_refusal
as_sample dump.rdb

rdbfs mount -o max-overlay=1M dump.rdb m
cp dense m/db0/.ballast
replace dense

# Now to the last byte, so that the create itself is refused.
for ((count = 0; count < 100000; count++)); do
  printf 1234567890 2> /dev/null > "m/db0/.filler$count" || break
done
cp dense moved
exits nonzero 'No space' mv moved m/db0/counter
holds m/db0/counter 41
unmount_after_refusal
as_sample dump.rdb
