# shellcheck shell=bash
large_dump big.rdb
chown 1000:1000 big.rdb
chmod 640 big.rdb
says 'indexed 70000 keys' rdbfs index big.rdb
is "$(stat -c '%a %u %g' big.rdb.rdbfs-index)" '640 1000 1000'
mkdir elsewhere
cp big.rdb big.rdb.rdbfs-index elsewhere
rm -rf cache
reads_little rdbfs get elsewhere/big.rdb key:69999
is "$(cut -c-7 output)" '69999 x'

rdbfs mount elsewhere/big.rdb m
printf edited > m/db0/key:5
rdbfs unmount m
rm -rf cache
reads_little rdbfs get elsewhere/big.rdb key:69999
is "$(names elsewhere)" 'big.rdb big.rdb.rdbfs-index'

# Someone who cannot change the dump cannot change its answers either.
chown 1001 elsewhere/big.rdb.rdbfs-index
says 'is not used' rdbfs get elsewhere/big.rdb key:5

for file in "$CORPUS"/*-{all,cluster,db999,empty}.rdb "$CORPUS"/*.aof; do
  cp "$file" small.rdb
  rdbfs index small.rdb 2> /dev/null
  is "$(rdbfs info --json small.rdb 2>&1 | sed 's/"from_index":true/"from_index":false/')" "$(rdbfs info --json --no-index small.rdb 2>&1)"
  rdbfs diff "$file" small.rdb 2> /dev/null
done
head -c -20 dump.rdb > cut.rdb
exits 5 truncated rdbfs index cut.rdb
exits 2 'regular file' rdbfs index - < dump.rdb
[[ ! -e cut.rdb.rdbfs-index ]]
