# shellcheck shell=bash
written 'XADD s 1-1 f v
XGROUP CREATE s g 0
XADD odd 1-1 f v
XGROUP CREATE odd g 0 ENTRIESREAD 99'
says 'entries-read' rdbfs check dump.rdb
also_said db0/odd
says 'was made unknown' rdbfs convert dump.rdb --to redis-8.10 -o out.rdb
says 'will load it' rdbfs check --for redis-8.10 out.rdb
rdbfs mount dump.rdb m
invalid m/db0/s/.stream "$(jq -c '.groups[0].entries_read = 2' m/db0/s/.stream)"
invalid m/db0/s/.stream "$(jq -c '.groups[0].entries_read = 2 | del(.entries_added, .max_deleted_id)' m/db0/s/.stream)"
invalid m/db0/.json/s "$(jq -c '.value.groups[0].entries_read = 2' m/db0/.json/s)"
jq -c '.groups[0].entries_read = 1' m/db0/s/.stream | sponge m/db0/s/.stream
# What a server wrote does not stand in the way of another edit.
jq -c '.last_id = "5-0"' m/db0/odd/.stream | sponge m/db0/odd/.stream
unmount_after_refusal
is "$(rdbfs export dump.rdb | jq -c '[.key, .value.groups[0].entries_read]' | sort | xargs)" '[odd,99] [s,1]'

written 'XADD s 5-1 f v
XDEL s 5-1
XSETID s 2-0'
says 'highest deleted ID' rdbfs check --for redis-7.0 dump.rdb
also_said 'will load it'
