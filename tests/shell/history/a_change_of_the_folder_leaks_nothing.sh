# shellcheck shell=bash
# shellcheck source=tests/support/nights.sh
source "$PROJECT/tests/support/nights.sh"
night a.rdb 1700000000 "$(string k open)"
night latest.rdb 1600000000 "$(string k old)"
chmod 755 backups
chmod 644 backups/*
rdbfs mount --history backups m
is "$(in_order m | xargs) $(stat -c %a m m/a | xargs)" 'latest.rdb a latest 555 555'
chmod 700 backups
eventually '[[ $(stat -c %a m m/a m/.history | xargs) == "500 500 500" ]]'

# A shell that is still in the old backup does not get to see the one that has replaced it.
exec 3< m/a
night a.rdb 1700000001 "$(string k secret)"
exits 1 'Stale file handle' cat /proc/self/fd/3/db0/k
