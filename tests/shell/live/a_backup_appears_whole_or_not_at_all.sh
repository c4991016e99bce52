# shellcheck shell=bash
# isolated
source "$PROJECT/tests/support/servers.sh"

serve_diskless 7000
fill 7000 200
url=$(url_of 7000)
first=$(rdbfs backup "$url" backups/ 2> /dev/null)
[[ $first == backups/dump-20??-??-??T??-??-??Z.rdb.zst ]]
is "$(stat -c %a backups "$first" "$first.rdbfs-index" | paste -sd' ')" '700 600 600'
loads_as "$first" 7000
on 7000 set string:1 changed > /dev/null
second=$(rdbfs backup "$url" backups 2> /dev/null)
says "$(basename "$second" .rdb.zst)  changed  db0/string:1" rdbfs history backups string:1
lacks <(echo "$said") warning

says out.rdb.gz rdbfs backup "$url" out.rdb.gz
gzip -t out.rdb.gz
exits 6 'already exists' rdbfs backup "$url" out.rdb.gz
says out.rdb.gz rdbfs backup --force "$url" out.rdb.gz
is "$(rdbfs get out.rdb.gz string:1 2>&1)" changed

state() { ls -A backups .; cat backups/* out.rdb.gz | cksum; }
touch said
before=$(state)
on 7000 config set rdb-key-save-delay 5000 > /dev/null
begin() {
  eventually '[[ $(stat_of 7000 rdb_bgsave_in_progress) == 0 ]]'
  env --default-signal=INT rdbfs backup "$@" 2> said &
  eventually '[[ $(stat_of 7000 rdb_bgsave_in_progress) == 1 ]]'
}
begin "$url" backups
kill -INT $!
exiting 130 wait $!
is "$(state)" "$before"

# A later backup clears away what a killed one has left.
begin "$url" backups
kill -9 $!
exiting 137 wait $!
begin "$url" backups
on 7000 client kill type replica > /dev/null
exiting 3 wait $!
says 'no backup was written' cat said
is "$(state)" "$before"

begin --force "$url" out.rdb.gz
pkill -9 -P "$(pid_of 7000)"
halt 7000
exiting 3 wait $!
is "$(state)" "$before"

serve_diskless 7000
on 7000 debug populate 100000 > /dev/null
rdbfs backup --force --rate 20000 "$url" out.rdb.gz 2> said &
eventually '[[ $(stat_of 7000 cmdstat_dump) ]]'
halt 7000
exiting 3 wait $!
is "$(state)" "$before"

serve_diskless 7000
on 7000 debug populate 100000 > /dev/null
mkdir small
mount -t tmpfs -o size=200k tmpfs small
cp "$first" small/
exits 3 'No space left' rdbfs backup "$url" small/
is "$(ls -A small)" "${first#*/}"
