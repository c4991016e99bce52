# shellcheck shell=bash
cp dump.rdb before.rdb
rdbfs mount dump.rdb m
cp -a m/db0 copy
cd m/db0
printf Ada > user:1/name
rm queue/0
mv tags labels
printf x > new
rm counter
echo never > .expires/session:42
holds ../.rdbfs/changes 'D db0/counter
A db0/new
D db0/queue/0
E db0/session:42 never
R db0/tags -> db0/labels
M db0/user:1/name\n'
sync .
holds ../.rdbfs/changes ''

(
  cd user:1
  rdbfs revert .
  holds name Grace
)
rdbfs revert queue/0 counter tags
holds queue/0 resize-image
is "$(names tags)" '.type green red'
is "$(names labels)" '.type green red'
rdbfs revert new
[[ ! -e new ]]
exits 1 'no such path' rdbfs revert absent

cd ../..
rm -rf m/db0
sync m
quietly names m
quietly rdbfs ls dump.rdb
rdbfs revert m/db0
quietly diff -r copy m/db0

rm -rf m/db0
rdbfs revert m
quietly diff -r copy m/db0
rdbfs unmount m
cmp before.rdb dump.rdb
