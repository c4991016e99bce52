# shellcheck shell=bash
source "$PROJECT/tests/support/slow_save.sh"
printf 1 > m/db0/k
umount -i "$PWD/m"
cp big.rdb.gz copy
is "$(rdbfs get copy k)" 1
