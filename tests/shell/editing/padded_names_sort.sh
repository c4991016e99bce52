# shellcheck shell=bash
rdbfs mount -o pad=3 dump.rdb m
printf '!' > m/db0/queue/010
printf + > m/db0/queue/000.5
is "$(cat m/db0/queue/*)" 'resize-image+send-emailrebuild-index!'
refused 'Invalid argument' 'echo > m/db0/queue/4'
