# shellcheck shell=bash
# isolated
source "$PROJECT/tests/support/servers.sh"

serve_diskless 7000 --replicaof 127.0.0.1 7999
exits 6 "has not got its primary's data" rdbfs backup "$(url_of 7000)" empty.rdb
says '0 keys' rdbfs backup --partial "$(url_of 7000)" empty.rdb

serve 7001 --rename-command INFO '' --rename-command SELECT ''
on 7001 mset a 1 b 2 > /dev/null
on 7001 move b 3 > /dev/null
exits 6 'only db 0 was read' rdbfs backup "$(url_of 7001)" hidden.rdb
says '1 key' rdbfs backup --partial "$(url_of 7001)" hidden.rdb

serve_node 7002 --cluster-require-full-coverage no
on 7002 cluster addslotsrange 0 16000 > /dev/null
cluster_is_ok 7002
exits 6 'no node of the cluster has the slots 16001-16383' rdbfs backup "$(url_of 7002)" backups/
on 7002 cluster addslotsrange 16001 16383 > /dev/null
on 7002 acl setuser default '-cluster|nodes' > /dev/null
exits 3 NOPERM rdbfs backup "$(url_of 7002)" backups/
is "$(names backups)" ''

# The server is busy with another child, and so does not start the snapshot.
serve_diskless 7003 --rdb-key-save-delay 200000
fill 7003 20
on 7003 bgsave > /dev/null
says 'has not started one in 2 seconds' rdbfs backup --timeout 2 "$(url_of 7003)" late.rdb
loads_as late.rdb 7003

serve_diskless 7004 --rdb-key-save-delay 5000
fill 7004 20
url=$(url_of 7004)
rdbfs backup --force "$url" backups &> /dev/null &
rdbfs backup --force "$url" backups &> /dev/null
wait $!
is "$(find backups -name '*.zst' | wc -l)" 2

on 7004 acl setuser syncer on '>pw' +sync +replconf +info '+config|get' '+pubsub|numsub' > /dev/null
is "$(rdbfs get redis://syncer:pw@127.0.0.1:7004 string:3)" 3
on 7004 del zset:1 > /dev/null
is "$(exiting 1 rdbfs diff late.rdb redis://syncer:pw@127.0.0.1:7004)" '- db0/zset:1'
before=$(stat_of 7004 sync_full)
exits 1 zset:1 rdbfs diff --via sync late.rdb "$url"
is "$(stat_of 7004 sync_full)" $((before + 1))
says 'none was compared' rdbfs diff late.rdb "$url" --key typo
says 'not a Sentinel' rdbfs ls "$url" --primary main
exits 3 'not a Sentinel' rdbfs restore late.rdb "$url" --primary main

# A key that is lost is lost, however soon it would have expired.
written $'SET brief 1 EX 600' brief.rdb
exits 1 '- db0/brief' rdbfs diff brief.rdb "$url" --key brief --ttl-tolerance 1h
says 'db0/brief' rdbfs diff "$url" brief.rdb --key brief --ttl-tolerance 1h

for url in redis://:secret@127.0.0.1:1 redis:/:secret@127.0.0.1:1 unix://me:secret@localhost/none; do
  for words in 'convert dump.rdb -o' status 'mount dump.rdb' ls recover; do
    # shellcheck disable=SC2086
    exits nonzero '' rdbfs $words $url
    [[ $said != *secret* && ! -e redis: ]] || die "$words: $said"
  done
done
