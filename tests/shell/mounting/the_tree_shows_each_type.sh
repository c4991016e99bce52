# shellcheck shell=bash
rdbfs dump.rdb m
is "$(names m)" db0
is "$(names m/db0)" 'counter events greeting queue scores session:42 tags user:1'
holds m/db0/greeting 'Hello, world'
holds m/db0/user:1/name Grace
holds m/db0/queue/2 rebuild-index
holds m/db0/tags/red ''
holds m/db0/scores/alice '12.5\n'
holds m/db0/events/1700000000000-0 '{"kind":"login","user":"1"}\n'
is "$(in_order m/db0/scores | xargs)" 'bob alice'
is "$(cat m/db0/{user:1,queue,tags,scores,events}/.type | xargs)" 'hash list set zset stream'
is "$(stat -c '%s %a %Y' m/db0/greeting)" "12 $(stat -c '%a %Y' dump.rdb)"
is "$(fact indexed)" 1
is "$(fact dirty)" 0
is "$(fact saving)" false
[[ $(du -s m | cut -f1) -gt 0 ]]
[[ $(df --output=avail m | tail -1) -gt 0 ]]
refused 'No such file' 'cat m/db0/absent'
rdbfs unmount m
[[ ! -e m ]]
