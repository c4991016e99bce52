# shellcheck shell=bash
# After an hour with one edit, or after a second with two.
rdbfs mount --save '3600 1 1 2' -o fsync=defer dump.rdb m
printf 1 | dd of=m/db0/a conv=fsync status=none
sync m/db0
sleep 1.5
is "$(fact saves)" 0
is "$(fact dirty)" 1

printf 2 > m/db0/b
eventually '[[ $(fact saves) == 1 ]]'
is "$(rdbfs get dump.rdb b)" 2

# A sync of the mount point is never deferred.
printf 3 > m/db0/b
sync m
is "$(rdbfs get dump.rdb b)" 3

exits 2 pairs rdbfs mount --save 900 dump.rdb n
