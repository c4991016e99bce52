# shellcheck shell=bash
# shellcheck source=tests/support/nights.sh
source "$PROJECT/tests/support/nights.sh"
mkdir backups
numbered_dump keys.rdb 1 3000
# saved NAME AGE [FLAG...]: a backup of keys.rdb that is this old.
saved() {
  rdbfs convert keys.rdb "${@:3}" --force -o "backups/$1" 2> /dev/null
  touch -d "$2 ago" "backups/$1"
}
{ rdbfs export keys.rdb; for number in $(seq 200); do string "cart:$number" x; done; } | rdbfs convert - --force -o keys.rdb 2> /dev/null
saved 1.rdb '3 days' --key none
saved 2.rdb '2 days'
saved 3.rdb '1 day' --drop --key 'key:*1'
saved 4.rdb '1 hour' --drop --key 'cart:*'
saved 5.rdb '1 minute' --key none

says 'no earlier backup' rdbfs check --against backups backups/1.rdb
says ok rdbfs check --max-age 26h --against backups --max-shrink 20% backups/3.rdb
exits 1 'the whole has shrunk by 9.4% since backups/2.rdb, from 3200 keys to 2900 keys' rdbfs check --against backups/ --max-shrink 5% backups/3.rdb
exits 1 'older than --max-age allows' rdbfs check --max-age 26h backups/2.rdb
exits 1 'suspicious: the prefix cart: has shrunk by 100.0% since backups/3.rdb' rdbfs check --against backups backups/4.rdb
[[ $said != *'the whole'* ]]
is "$(exiting 1 rdbfs check --json --against backups/2.rdb backups/5.rdb | jq -r '.verdict, .suspicions[0].kind' | xargs)" 'suspicious shrunk'
exits 2 'such as 20%' rdbfs check --against backups --max-shrink 0.2 backups/5.rdb
truncate -s -20 backups/4.rdb
touch -d '1 hour ago' backups/4.rdb
exits 1 'since backups/3.rdb' rdbfs check --against backups backups/5.rdb
exits 1 'could not be compared' rdbfs check --against backups/4.rdb backups/3.rdb
gzip -k backups/5.rdb
exits 1 'since backups/3.rdb' rdbfs check --against backups backups/5.rdb.gz
rm backups/5.rdb.gz
mkdir -p nested/{1,2}
cp -p backups/3.rdb nested/1/
cp -p backups/5.rdb nested/2/
exits 1 'since nested/1' rdbfs check --against nested nested/2/5.rdb
rdbfs convert keys.rdb --split 2 -o shards 2> /dev/null
touch -d '3 days ago' shards/slots-00000-*
exits 1 'older than' rdbfs check --max-age 26h shards

recipe 'Check each backup from cron' | sed 's|/var/backups/redis|backups|' > cron.sh
rm backups/[45].rdb
quietly bash cron.sh
saved 4.rdb.gz '1 minute' --key none
exits 1 suspicious bash cron.sh
