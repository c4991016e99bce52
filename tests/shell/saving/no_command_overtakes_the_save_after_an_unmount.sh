# shellcheck shell=bash
# isolated
# Another test's new namespace would copy these mounts for a moment, and an unmount would then not end them.
source "$PROJECT/tests/support/slow_save.sh"
rdbfs unmount m
mkdir shards
mv big.rdb.gz shards/
ln -s shards/big.rdb.gz link.rdb.gz
count=0

# edited_and_detached [OPTION...]: the save of a new value of k has only just begun when this returns.
edited_and_detached() {
  count=$((count + 1))
  rdbfs mount "$@" shards/big.rdb.gz m
  printf %s $count > m/db0/k
  fusermount3 -u m
}

for dump in shards/big.rdb.gz link.rdb.gz shards; do
  edited_and_detached
  is "$dump: $(rdbfs get $dump k)" "$dump: $count"
done

edited_and_detached
rdbfs mount -o ro shards/big.rdb.gz n
holds n/db0/k $count
rdbfs unmount n

# A writable mount is not refused either, and starts from the saved file.
edited_and_detached
edited_and_detached
says 'nothing to recover' rdbfs recover shards/big.rdb.gz
is "$(rdbfs get shards/big.rdb.gz k)" $count

# The output does not even exist before the save.
edited_and_detached --output new.rdb.gz
is "$(rdbfs get new.rdb.gz k)" $count

rdbfs mount shards/big.rdb.gz m
printf signalled > m/db0/k
kill "$(fact pid)"
eventually 'compgen -G "shards/.big.rdb.gz.rdbfs-tmp-*" > /dev/null'
is "$(rdbfs get shards/big.rdb.gz k)" signalled

# Nobody waits for a mount that goes on, even if its process is stopped. Once it is detached, they do.
rdbfs mount --output out.rdb dump.rdb n
printf early > n/db0/greeting
rdbfs save n
rdbfs mount -o ro out.rdb other
printf late > n/db0/greeting
pid=$(fact pid n)
kill -STOP "$pid"
# A failure must not leave the process stopped.
(sleep 20 && kill -CONT "$pid") > /dev/null 2>&1 &
reviver=$!
is "$(rdbfs get out.rdb greeting)" early
umount -i -c "$PWD/n"
rdbfs get out.rdb greeting > output 2> said &
eventually 'grep -q waiting said'
kill "$reviver"
kill -CONT "$pid"
wait $!
holds output late
