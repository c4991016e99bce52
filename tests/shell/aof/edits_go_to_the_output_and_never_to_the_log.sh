# shellcheck shell=bash
# shellcheck source=tests/support/logs.sh
source "$PROJECT/tests/support/logs.sh"
log_of $'SET a 1\nFLUSHALL'
chmod 600 aof/*
sums=$(cksum aof/*)
says 'wrote' rdbfs mount --before 2 --output fixed.rdb aof m
printf 2 > m/db0/b
rdbfs unmount m
judged fixed.rdb dump.rdb 'MSET a 1 b 2'
is "$(stat -c %a fixed.rdb)" 600
exits 6 'already exists' rdbfs mount --output fixed.rdb aof m
for part in aof/*; do
  exits 6 'never writes' rdbfs mount --force --output "$part" aof m
  exits 6 'never writes' rdbfs convert --force aof -o "$part"
done
resp <<< 'SET a 1' > plain.aof
exits 6 'never writes' rdbfs mount --force --output plain.aof plain.aof m
exits 2 'never writes' rdbfs mount --backup plain.aof m
export VISUAL='sed -i s/1/3/'
exits 3 --output rdbfs edit plain.aof a
rdbfs edit --before 2 aof a -o edited.rdb
judged edited.rdb dump.rdb 'SET a 3'
is "$(cksum aof/*)" "$sums"
