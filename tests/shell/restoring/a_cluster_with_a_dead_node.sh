# shellcheck shell=bash
# isolated
# shellcheck source=tests/support/servers.sh
source "$PROJECT/tests/support/servers.sh"
cluster 7000 7001 7002
for key in foo bar baz; do redis-cli -c -p 7000 set $key old > /dev/null; done
recipe 'Back up a server or a cluster' | sed 's/10.0.0.5/127.0.0.1/' > backup.sh
says '3 keys' bash backup.sh
mv backups/dump-* backup

for port in 7000 7001; do on $port config set cluster-require-full-coverage no > /dev/null; done
halt 7002
exits 3 7002 bash backup.sh
on 7000 flushall > /dev/null
exits 3 '2 restored, 0 kept, 0 expired, 1 failed' rdbfs restore --timeout 1 backup redis://127.0.0.1:7000
rdbfs restore --dry-run --slot 0-5460 backup redis://127.0.0.1:7000 > listed 2> /dev/null
is "$(rdbfs ls backup --keys-from listed | sort | xargs)" 'db0/bar db0/baz'
