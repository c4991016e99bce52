# shellcheck shell=bash
served "$PROJECT/tests/applications/applications.rdb" 'HSET user:1 name Ada email ada@example.com
SET link ?to=ada%40example.com
XADD log 1-0 to ada@example.com
XADD log 2-0 to nobody
XDEL log 1-0
SAVE' dump.rdb > /dev/null
recipe 'Scrub a dump for developers' | sed 's|/mnt/rdb|m|g' > scrub.sh
bash -e scrub.sh > output 2>&1
says total tail -1 output
is "$(served scrubbed.rdb $'HGET user:1 email\nXLEN log\nEXISTS link xz:1:letter celery rq:job:sent bull:mail:2' | xargs)" 'hidden 1 0'
# Nothing that is left has the address in any form that a server's client could get at.
rdbfs mount -o ro scrubbed.rdb m
exits 1 '' grep -ri example.com m/db0/.decoded
is "$(rdbfs ls scrubbed.rdb | wc -l)" 16

# The proof fails on what only a warning can name.
written $'XADD log 1-0 to ada@example.com\nXADD log 2-0 to nobody\nXDEL log 1-0' leak.rdb
grep -e '^search=' -e 'the proof' scrub.sh | sed s/scrubbed/leak/ > proof.sh
exits 1 'deleted stream entries' bash -e proof.sh
