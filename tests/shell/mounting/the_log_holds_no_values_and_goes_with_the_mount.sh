# shellcheck shell=bash
rdbfs mount dump.rdb m
log=$(fact log)
for file in scores/alice .expires/greeting .json/greeting events/9-0 tags/red user:1/.type; do
  invalid "m/db0/$file" hunter2
done
exits 0 hunter2 rdbfs status m
grep -q 'refused: db0/scores/alice' "$log"
lacks "$log" hunter2

# A second mount of the dump shares the log, so it goes with the last of them.
rdbfs mount -o ro dump.rdb n
rm m/db0/greeting
unmount_after_refusal
[[ -e $log ]]
rdbfs unmount n
is "$(names state)" ''

# After a crash it is evidence, and a log that was asked for is always kept.
rdbfs mount dump.rdb m
crash
[[ -e $log ]]
rdbfs mount --log chosen.log dump.rdb m
rdbfs unmount m
grep -q unmounted chosen.log

rdbfs mount dump.rdb m
stop
is "$(names state)" ''
