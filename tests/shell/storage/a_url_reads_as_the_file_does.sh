# shellcheck shell=bash
# isolated
source "$PROJECT/tests/support/web.sh"

serve_web
cp dump.rdb www/
gzip -k www/dump.rdb
zstd -q www/dump.rdb
lz4 -q www/dump.rdb www/dump.rdb.lz4
cp dump.rdb 'www/a b%.rdb'
for path in dump.rdb{,.gz,.zst,.lz4} flat/dump.rdb moved.rdb a%20b%25.rdb 'signed/dump.rdb?sig=secret'; do
  quietly rdbfs diff dump.rdb "$WEB/$path"
  says 'checksum verified' rdbfs check "$WEB/$path"
done
is "$(rdbfs grep -F Hello http://me:secret@127.0.0.1:8001/private/dump.rdb)" db0/greeting

exits 3 'there is no such object' rdbfs ls "$WEB/none.rdb"
exits 3 'cannot list a directory' rdbfs ls "$WEB/"
exits 3 'not to a web server' rdbfs convert dump.rdb -o "$WEB/new.rdb"
for url in "$WEB/signed/dump.rdb?sig=secret2" http://me:secret2@127.0.0.1:8001/private/dump.rdb 'http:/127.0.0.1:8001/signed/a?secret'; do
  for command in ls check history index; do
    exits 3 'access is denied' rdbfs $command "$url"
    [[ $said != *secret* && $said != *$'\n'* ]] || die "$said"
  done
done
for url in " $WEB/a?sig=secret" '127.0.0.1/a?sig=secret' 's3://bucket/a?sig=secret' http://me:a/secret@127.0.0.1:8001/a; do
  exits 3 '' rdbfs ls "$url"
  [[ $said != *secret* ]] || die "$said"
done
faults 'refuse -1 . 403 InvalidObjectState'
exits 3 'archive tier' rdbfs ls "$WEB/dump.rdb"

# A search for a link sends nothing to it.
faults
exits 1 '' rdbfs grep dump.rdb "$WEB/page?a=b"
exits 3 'typo.rdb' rdbfs grep "$WEB/page" typo.rdb
is "$(request_count)" 0
strace -f -o trace -e trace=%network,epoll_create1 rdbfs get dump.rdb greeting > /dev/null
lacks trace epoll_create
lacks trace AF_INET

url="$WEB/signed/dump.rdb?sig=secret"
quietly rdbfs mount "$url" m
refused 'Read-only' 'echo Bye > m/db0/greeting'
rdbfs unmount m
rdbfs mount --output edited.rdb "$url" m
echo Bye > m/db0/greeting
rdbfs status m > shown
exits 1 '' grep -ra secret shown state /proc/self/mountinfo
crash
says 'applied the edits' rdbfs recover "$url"
as_sample edited.rdb $'SET greeting Bye'
is "$(stat -c %a edited.rdb)" 600
