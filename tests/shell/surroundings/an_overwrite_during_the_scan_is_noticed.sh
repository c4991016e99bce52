# shellcheck shell=bash
# shellcheck source=tests/support/surroundings.sh
source "$PROJECT/tests/support/surroundings.sh"

# One differs in what the scan has read, and one only in what it has not.
bulky original.rdb 5 alpha
twin original.rdb early.rdb first gamma
twin original.rdb late.rdb last sigma
for other in early.rdb late.rdb; do
  cp original.rdb dump.rdb
  exits 3 'overwritten in place' shimmed SHIM_MID_SCAN="dd if=$other of=dump.rdb conv=notrunc" rdbfs mount dump.rdb m
done

bulky dump.rdb 5 alpha --no-checksum
sed s/alpha/gamma/ dump.rdb > early.rdb
exits 3 'overwritten in place' shimmed SHIM_MID_SCAN='dd if=early.rdb of=dump.rdb conv=notrunc' rdbfs mount dump.rdb m
