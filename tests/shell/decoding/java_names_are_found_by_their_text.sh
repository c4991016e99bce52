# shellcheck shell=bash
cp "$PROJECT/tests/applications/serialisers.rdb" dump.rdb
exact=$(rdbfs ls dump.rdb --key spring:user:7)
is "$exact" 'db0/%AC%ED%00%05t%00%0Dspring:user:7'
for _ in scanned indexed; do
  is "$(rdbfs ls dump.rdb --key spring:user:7)" "$exact"
  is "$(rdbfs ls dump.rdb --key 'spring:user:*' | wc -l)" 300
  is "$(echo spring:user:7 | rdbfs ls dump.rdb --keys-from - 2>&1)" "$exact"
  is "$(echo db0/twin | rdbfs ls dump.rdb --keys-from -)" db0/twin
  is "$(rdbfs ls dump.rdb --key twin | wc -l)" 2
  is "$(rdbfs grep '^spring:user:7$' dump.rdb 2> /dev/null)" "$exact"
  is "$(rdbfs get --decode dump.rdb spring:user:7)" '"user 7"'
  is "$(rdbfs get dump.rdb twin)" 'plain twin'
  is "$(rdbfs get dump.rdb spring:session twin)" 'plain twin'
  is "$(rdbfs get dump.rdb spring:session 42)" long
  exits 1 'no such key' rdbfs get dump.rdb spring:user:0
  rdbfs index dump.rdb 2> /dev/null
done
is "$(rdbfs get --decode dump.rdb spring:session | jq -c '[.email, .twin, length]')" '["ada@example.com","plain twin",6]'
is "$(rdbfs report --format json dump.rdb | jq '.by_prefix[] | select(.name == "spring:user:").keys')" 300

# The only serialised name follows a plain one, and is far from the end.
mkdir backups
rdbfs convert dump.rdb --key spring:user:7 --key spring:session -o backups/few.rdb 2> /dev/null
numbered_dump many.rdb 1 100000
rdbfs convert many.rdb backups/few.rdb -o one.rdb 2> /dev/null
rdbfs convert backups/few.rdb many.rdb -o two.rdb.gz 2> /dev/null
for input in one.rdb two.rdb.gz; do
  is "$(rdbfs get --decode $input spring:user:7)" '"user 7"'
  is "$(zcat -f $input | rdbfs get --decode - spring:user:7)" '"user 7"'
done
says "added    $exact" rdbfs history backups spring:user:7
says 'spring:session/%AC%ED%00%05t%00%04note' rdbfs history backups spring:session note
EDITOR='sed -i s/plain/changed/' rdbfs edit backups/few.rdb spring:session note > /dev/null
is "$(rdbfs get backups/few.rdb spring:session note)" changed
rdbfs convert dump.rdb --key twin --rename tw=old:tw -o renamed.rdb 2> /dev/null
is "$(rdbfs ls renamed.rdb | LC_ALL=C sort | paste -sd' ')" 'db0/%AC%ED%00%05t%00%08old:twin db0/old:twin'

cp dump.rdb before.rdb
rdbfs mount dump.rdb m
is "$(in_order m/db0/.decoded | sort -u | wc -l)" "$(rdbfs ls dump.rdb | wc -l)"
is "$(in_order m/db0/.decoded | grep -c '^spring:user:')" 300
[[ ! -e m/db0/spring:user:7 ]]
cd m/db0/.decoded
cmp spring:user:7 "${exact#db0/}"
holds spring:café%2F😀 odd
holds twin 'plain twin'
holds %AC%ED%00%05t%00%04twin 'of Java'
is "$(cat spring:session/* | wc -c)" 47
is "$(in_order spring:session | grep -v '^%' | sort | paste -sd' ')" '42 email note twin'
echo edited > spring:session/note
sed -i s/odd/even/ spring:café%2F😀
vim -es -u NONE -c s/long/longer/ -c wq spring:session/42
rm spring:user:1 spring:user:2 twin
refused 'No such file' 'cat twin'
holds %AC%ED%00%05t%00%04twin 'of Java'
rdbfs revert spring:user:2 > /dev/null
cd "$HOME"
says saved rdbfs unmount m
is "$(exiting 1 rdbfs diff before.rdb dump.rdb | cut -c1 | LC_ALL=C sort | paste -sd '')" '--~~~'
is "$(rdbfs get dump.rdb spring:session note)" edited
is "$(rdbfs get dump.rdb spring:session 42)" longer
is "$(rdbfs get dump.rdb spring:café/😀)" even
