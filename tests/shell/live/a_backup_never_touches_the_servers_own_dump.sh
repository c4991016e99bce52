# shellcheck shell=bash
# isolated
source "$PROJECT/tests/support/servers.sh"

# by WAY PORT ARGUMENT...: the backup is whole, came that way, and has left the server's file alone.
by() {
  local syncs before
  echo 'the last good dump' > "node-$2/dump.rdb"
  before=$(stat_of "$2" sync_full)
  rm -f out.rdb
  says 'out.rdb' rdbfs backup "${@:3}" out.rdb
  syncs=$(($(stat_of "$2" sync_full) - before))
  if [[ $1 == sync ]]; then
    is $syncs 1
    lacks <(echo "$said") instant
  else
    is $syncs 0
    also_said 'not of one instant'
    says 'rdbfs-via' rdbfs info out.rdb
  fi
  holds "node-$2/dump.rdb" 'the last good dump\n'
  loads_as out.rdb "$2"
}
start() {
  serve_diskless "$@"
  fill "$1" 300
  on "$1" -n 3 set other db > /dev/null
  # Only the newest releases have these, and the others refuse them.
  on "$1" hpexpireat '{user:1}:hash' 4102444800123 fields 1 f > /dev/null
  on "$1" function load $'#!lua name=lib\nredis.register_function("f", function() return 1 end)' > /dev/null
}

start 7000
by sync 7000 "$(url_of 7000)"
mv out.rdb snapshot.rdb
by scan 7000 "$(url_of 7000)" --via scan
quietly rdbfs diff snapshot.rdb out.rdb
by scan 7000 "unix://$HOME/node-7000/socket" --rate 100000

start 7001 --repl-diskless-sync no
by scan 7001 "$(url_of 7001)"
exits 6 'over its own dump' rdbfs backup --via sync "$(url_of 7001)" refused.rdb
holds node-7001/dump.rdb 'the last good dump\n'

start 7002 --rename-command CONFIG '' --rename-command MEMORY ''
by scan 7002 "$(url_of 7002)"
start 7003 --rename-command SYNC ''
by scan 7003 "$(url_of 7003)"
exits 3 'refuses to send' rdbfs backup --via sync "$(url_of 7003)" refused.rdb
[[ ! -e refused.rdb ]]

on 7000 acl setuser reader on '>pw' '~*' +@read +select +time +function > /dev/null
on 7000 acl setuser reader on '>pw' '~*' +@read +select +time > /dev/null
on 7000 acl setuser syncer on '>pw' +sync +replconf > /dev/null
on 7000 acl setuser blind on '>pw' '~*' +@read -select > /dev/null
by scan 7000 redis://reader:pw@127.0.0.1:7000
by sync 7000 redis://syncer:pw@127.0.0.1:7000 --via sync
exits 6 'only db 0 was read' rdbfs backup redis://blind:pw@127.0.0.1:7000 refused.rdb

start 7004 --rdbchecksum no
by sync 7004 "$(url_of 7004)"
[[ $(tail -c 8 out.rdb | tr -d '\0' | wc -c) != 0 ]]
