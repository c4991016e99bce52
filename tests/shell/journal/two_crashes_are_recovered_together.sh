# shellcheck shell=bash
# twice FIRST SECOND: two mounts that crash, each after running its commands in db0.
twice() {
  start_afresh
  for commands in "$@"; do
    rdbfs mount dump.rdb m
    (cd m/db0 && eval "$commands")
    crash
  done
}

twice 'printf 1 > greeting; printf 1 > a; printf 1 > user:1/x; printf 1 > user:1/name' \
  'printf 2 > greeting; printf 2 > user:1/name'
exits 1 'edit of db0/greeting was skipped' rdbfs recover dump.rdb
also_said 'also edited db0/user:1/name'
as_sample dump.rdb $'SET a 1\nSET greeting 2\nHSET user:1 x 1 name 2'
# The journal with the edits that lost is kept, until it is discarded.
also_said "$(echo state/*.applied)"
rdbfs recover --discard dump.rdb
is "$(find state -type f ! -name '*.log')" ''

# An edit that was only made again is no loss.
again='printf 1 > greeting; rm counter tags/red; printf 1 > user:1/name'
twice "$again" "$again"
rdbfs recover dump.rdb
as_sample dump.rdb $'SET greeting 1\nDEL counter\nSREM tags red\nHSET user:1 name 1'

# A later write of the value would bring back the expiry that the first mount removed.
twice 'rm .expires/session:42' 'printf 2 >> session:42'
exits 1 'edit of db0/session:42 was skipped' rdbfs recover dump.rdb
twice 'echo +1d > .expires/tags' 'echo +2d > .expires/tags'
exits 1 'the expiry of db0/tags' rdbfs recover dump.rdb

# Work that is done again is not applied twice.
rotate='mv greeting old; printf fresh > greeting'
twice "$rotate" "$rotate"
exits 1 'a later mount also edited' rdbfs recover dump.rdb
as_sample dump.rdb $'RENAME greeting old\nSET greeting fresh'

swap='mv greeting t; mv counter greeting; mv t counter'
twice "$swap" "$swap"
exits 1 'a later mount also edited' rdbfs recover dump.rdb
as_sample dump.rdb $'SET greeting 41\nSET counter "Hello, world"'

twice 'printf first > queue/99; printf 1 > a' 'printf second > queue/99'
exits 1 'edit of db0/queue was skipped' rdbfs recover dump.rdb
as_sample dump.rdb $'RPUSH queue second\nSET a 1'

library() { printf '#!lua name=%s\nredis.register_function("%s", function() return 7 end)' "$1" "$1" > "../.rdbfs/functions/$1"; }
twice 'library a' 'library b'
rdbfs recover dump.rdb
is "$(served dump.rdb $'FCALL a 0\nFCALL b 0' | paste -sd' ')" '7 7'

# The second mount's copy of a library does not undo the first one's edit of it.
rdbfs mount dump.rdb m
sed -i s/7/8/ m/.rdbfs/functions/a
rm m/.rdbfs/functions/b
crash
rdbfs mount dump.rdb m
(cd m/db0 && library c)
crash
rdbfs recover dump.rdb
is "$(served dump.rdb $'FCALL a 0\nFCALL c 0' | paste -sd' ')" '8 7'
says 'not found' served dump.rdb 'FCALL b 0'

twice 'mkdir h; printf 1 > h/a' 'mkdir h; printf 2 > h/b'
exits 1 'edit of db0/h was skipped' rdbfs recover dump.rdb
as_sample dump.rdb 'HSET h b 2'

# The first journal no longer fits, and is forced after the second was applied.
twice 'printf 1 > greeting; printf 1 > a' 'printf 2 > counter; sync ..; printf 2 > greeting'
exits 6 --force rdbfs recover dump.rdb
exits 1 'edit of db0/greeting was skipped' rdbfs recover --force dump.rdb
is "$(find state -name '*.settled')" ''
as_sample dump.rdb $'SET a 1\nSET counter 2\nSET greeting 2'
