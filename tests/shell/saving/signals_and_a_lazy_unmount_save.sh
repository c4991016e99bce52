# shellcheck shell=bash
for ending in 'kill -TERM $pid' 'kill -HUP $pid' 'kill -INT $pid' 'umount -l m' 'fusermount3 -u m'; do
  rdbfs mount dump.rdb m
  pid=$(fact pid)
  printf %s "$ending" > m/db0/greeting
  eval "$ending"
  gone "$pid"
  is "$(rdbfs get dump.rdb greeting)" "$ending"
  [[ ! -e m ]]
done

# What is written after a lazy unmount is saved too.
rdbfs mount dump.rdb m
pid=$(fact pid)
exec 3> m/db0/late
exits 3 busy rdbfs unmount m
umount -l m
printf written >&3
exec 3>&-
gone "$pid"
is "$(rdbfs get dump.rdb late)" written
