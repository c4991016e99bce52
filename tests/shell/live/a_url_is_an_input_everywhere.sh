# shellcheck shell=bash
# isolated
source "$PROJECT/tests/support/servers.sh"

mkdir node-7000
cp dump.rdb node-7000/
serve_diskless 7000
on 7000 acl setuser ops on '>s3cret' '~*' '&*' +@all > /dev/null
url=redis://ops:s3cret@127.0.0.1:7000
changes=$(stat_of 7000 rdb_changes_since_last_save)

# Exact keys are simply fetched.
is "$(rdbfs get $url user:1 name 2>&1)" "$(rdbfs get dump.rdb user:1 name)"
is "$(rdbfs export $url --key greeting --key queue 2>&1 | sort)" "$(rdbfs export dump.rdb --key greeting --key queue | sort)"
exits 1 'redis://127.0.0.1:7000 has no such key' rdbfs get $url absent
is "$(stat_of 7000 sync_full)$(stat_of 7000 cmdstat_scan)" 0

is "$(rdbfs ls $url | sort)" "$(rdbfs ls dump.rdb | sort)"
says db0/greeting rdbfs grep Hello $url
says user rdbfs report $url
says '' rdbfs check $url --against dump.rdb
says 'wrote 7 keys' rdbfs convert $url --drop --key greeting -o rest.rdb
as_sample rest.rdb 'DEL greeting'
serve 7001
says '8 restored' rdbfs restore $url "$(url_of 7001)"
is "$(on 7001 debug digest)" "$(on 7000 debug digest)"
for command in index log history; do exits 2 'is a server' rdbfs $command $url; done
exits 2 'never writes to a server' rdbfs edit $url greeting

quietly rdbfs mount $url m
holds m/db0/greeting 'Hello, world'
refused 'Read-only' 'echo x > m/db0/greeting'
is "$(stat -c %a m/db0/greeting)" 600
lacks <(cat /proc/mounts; rdbfs status m; find state -type f -exec cat {} +; find state) s3cret
says '' rdbfs unmount m

says 'edits are saved there' rdbfs mount --output edited.rdb $url m
echo bye > m/db0/greeting
crash
says '' rdbfs recover edited.rdb
as_sample edited.rdb 'SET greeting bye'
is "$(stat -c %a edited.rdb) $(stat_of 7000 rdb_changes_since_last_save)" "600 $changes"

# A db in the URL is never ignored.
says db0/greeting rdbfs ls $url/0
on 7000 -n 2 set other 1 > /dev/null
exits 2 'names a db' rdbfs backup $url/0 out.rdb
exits 2 'names a db' rdbfs ls $url/2
exits 2 'not a URL' rdbfs ls redis://

on 7000 function load $'#!lua name=lib\nredis.register_function("f", function() return 1 end)' > /dev/null
on 7000 acl setuser ops -function -sync > /dev/null
exits 6 'has function libraries' rdbfs backup $url out.rdb
says out.rdb rdbfs backup --partial $url out.rdb
says db0/greeting rdbfs ls $url
