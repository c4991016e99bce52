# shellcheck shell=bash
# shellcheck source=tests/support/nights.sh
source "$PROJECT/tests/support/nights.sh"
# shellcheck source=tests/support/logs.sh
source "$PROJECT/tests/support/logs.sh"
numbered_dump dump.rdb 1 3000
mkdir backups
cp dump.rdb backups/1.rdb
head -c 100 dump.rdb > backups/2-cut.rdb
rdbfs convert dump.rdb --split 3 -o backups/3-part 2> /dev/null
key=$(rdbfs ls backups/3-part/slots-00000-05460.rdb | sed -n '1s|db0/||p')
rm backups/3-part/slots-00000-05460.rdb
printf '\xfd7zXZ\0' > backups/4.rdb.xz
rdbfs convert dump.rdb --split 3 -o backups/5-shards 2> /dev/null
log_of $'#TS:4000000000\n'"SET $key later" backups/0-aof

exits 6 'the backup 2-cut is left out' rdbfs history backups "$key"
also_said 'the backup 3-part is left out'
also_said 'the backup 4.rdb.xz is left out'
is "$(grep -v '^rdbfs:' <<< "$said" | awk '{ print $2, $3 }' | xargs)" '1 added 0-aof changed'
also_said 2096-10-02T07:06:40Z
exits 6 '5-shards' rdbfs history backups
exits 6 '2-cut is left out' rdbfs report --history backups

rdbfs mount --history backups m
exits 2 'Input/output error' ls "m/.history/db0/$key"
also_said $'0-aof\n1'
says 'the backup 2-cut is left out' fact gaps
exits 2 'Input/output error' ls m/2-cut
is "$(cat "m/5-shards/db0/$key") $(cat "m/latest/db0/$key")" "value ${key#key:} later"

# No slots tell that a server behind a proxy is missing, but the other nights do.
mkdir -p proxy/{1,2,3,4,5}
for number in 1 2 3 4; do numbered_dump proxy/$number/a.rdb 1 5; done
for number in 1 4; do numbered_dump proxy/$number/b.rdb 6 9; done
for number in 1 2 3 4; do touch -d "@$number" proxy/$number/*; done
exits 6 'the backup 3 is left out' rdbfs history proxy key:7
also_said 'the backup 5 is left out'
[[ $said != *removed* ]]
