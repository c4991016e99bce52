# shellcheck shell=bash
# isolated
source "$PROJECT/tests/support/web.sh"

source "$PROJECT/tests/support/servers.sh"
serve_web
mkdir -p one/var/lib
cp dump.rdb one/var/lib/
echo 'port 1' > one/redis.conf
tar cf www/one.tar one
(cd www && gzip -c one.tar > one.tgz && zstd -q one.tar && lz4 -q one.tar one.tar.lz4 && cp one.tgz unnamed)
for name in one.tar one.tgz one.tar.zst one.tar.lz4 unnamed; do
  for place in www "$WEB"; do quietly rdbfs diff dump.rdb "$place/$name"; done
  quietly rdbfs diff dump.rdb "www/$name/one/var/lib/dump.rdb"
done
quietly rdbfs diff dump.rdb "$WEB/signed/one.tgz/one/var/lib/dump.rdb?sig=secret"
quietly rdbfs diff dump.rdb - < www/one.tgz
exits 3 'no such member' rdbfs ls www/one.tar/typo.rdb
exits 2 'does not write into an archive' rdbfs index www/one.tar

cp www/one.tgz before.tgz
quietly rdbfs mount www/one.tgz m
refused 'Read-only' 'echo Bye > m/db0/greeting'
rdbfs unmount m
exits 2 'cannot be saved in place' rdbfs mount www/one.tgz m --output www/one.tgz --force
rdbfs mount www/one.tgz m --output edited.rdb
echo Bye > m/db0/greeting
crash
says 'applied the edits' rdbfs recover www/one.tgz
as_sample edited.rdb 'SET greeting Bye'
cmp before.tgz www/one.tgz

numbered_dump all.rdb 1 3000
rdbfs convert all.rdb --split 3 -o shards 2> /dev/null
tar czf shards.tgz shards
quietly rdbfs diff all.rdb shards.tgz
says 'edits are saved there' rdbfs mount shards.tgz m --output merged.rdb
rdbfs unmount m > /dev/null
quietly rdbfs diff all.rdb merged.rdb

cp shards.tgz www/
says 'edits are saved there' rdbfs mount "$WEB/flat/shards.tgz" m --output fetched.rdb
rdbfs unmount m > /dev/null
exits 2 'cannot be saved in place' rdbfs mount shards.tgz m --output shards.tgz --force

mkdir -p linked/x
cp dump.rdb linked/
ln -s ../../dump.rdb linked/x/old.rdb
tar cf linked.tar -C linked .
exits 3 'outside the archive' rdbfs ls linked.tar/x/old.rdb

# An archive that is cut between two members must not pass as whole.
tar cf shards.tar shards
head -c $((512 * $(tar -tRf shards.tar | sed -n '4s/block \([0-9]*\).*/\1/p'))) shards.tar > cut.tar
exits 6 'cut short' rdbfs info cut.tar
head -c -200 shards.tgz > cut.tgz
exits nonzero '' rdbfs info cut.tgz

serve 7000 --appendonly yes
on 7000 set precious 1 > /dev/null
on 7000 flushall > /dev/null
on 7000 save > /dev/null
tar czf data.tgz --warning=none node-7000
exits 6 'data.tgz/node-7000/dump.rdb' rdbfs ls data.tgz
[[ $said != *1970* ]] || die "$said"
number=$(rdbfs log --destructive data.tgz | awk '{ print $1 }')
is "$(rdbfs get --before "$number" data.tgz precious)" 1
is "$(rdbfs get --skip "$number" "data.tgz/node-7000/appendonlydir" precious)" 1
exits 1 '' rdbfs get data.tgz/node-7000/dump.rdb precious

python3 - <<'END'
import tarfile
with tarfile.open("odd.tar", "w") as archive:
    archive.add("dump.rdb", "../../escaped.rdb")
with tarfile.open("many.tgz", "w:gz", compresslevel=1) as archive:
    for number in range(100_001):
        archive.addfile(tarfile.TarInfo(str(number)))
END
quietly rdbfs diff dump.rdb odd.tar
exits 3 'more than 100000 members' rdbfs ls many.tgz

mkdir nights
cp www/one.tgz nights/monday.tar.gz
tar czf nights/tuesday.tgz edited.rdb
says tuesday rdbfs history nights greeting
tar cf nights.tar edited.rdb dump.rdb
says edited rdbfs history nights.tar

mkdir -p srv/app/prod/redis/data
cp dump.rdb srv/app/prod/redis/data
tar cf deep.tar srv
quietly rdbfs diff dump.rdb deep.tar
exits 2 'never writes' rdbfs convert deep.tar/srv -o deep.tar --force
tar cf all.tar all.rdb
head -c 30000 all.tar > half.tar
says wrote rdbfs convert --salvage half.tar/all.rdb -o salvaged.rdb
