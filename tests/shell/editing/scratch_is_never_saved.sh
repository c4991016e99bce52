# shellcheck shell=bash
rdbfs mount dump.rdb m
cd m/db0
echo s > .swap
echo b > 'greeting~'
ln -s nowhere '.#lock'
mkdir .dir
echo f > .dir/file
sync .swap
holds .dir/file 'f\n'
is "$(readlink '.#lock')" nowhere
is "$(fact dirty .)" 0
is "$(fact saves .)" 0

# A key that is renamed to scratch stays in the dump until the scratch is removed or the name is taken.
mv counter .counter
mv tags tags~
[[ ! -e counter ]]
printf x > touched
sync .
is "$(rdbfs get ../../dump.rdb counter)" 41
is "$(rdbfs get ../../dump.rdb tags | wc -l)" 2
rm .counter
printf reused > tags
is "$(names tags~)" '.type green red'

# Scratch becomes data when it gets a key's name.
mv .swap data
echo list > .dir/.type
mv .dir/file .dir/0
mv .dir list
holds .text/list 'f%0A\n'

cd ../..
says 'not saved: db0/.#lock, db0/greeting~, db0/tags~' rdbfs unmount m
is "$(rdbfs ls dump.rdb | sort | xargs -n1 basename | xargs)" \
  'data events greeting list queue scores session:42 tags touched user:1'
