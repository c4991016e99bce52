# shellcheck shell=bash
rdbfs convert dump.rdb --db 0 --split 3 -o shards 2> /dev/null
sums=$(cksum shards/*)
ln -s shards link
mkdir other
ln -s ../shards/slots-00000-05460.rdb other/
for input in shards/slots-00000-05460.rdb link/slots-00000-05460.rdb other; do
  exits 6 'already exists' rdbfs convert $input --split 3 -o shards
done
is "$(cksum shards/*)" "$sums"
says 'replaced the file' rdbfs convert shards --split 3 -o shards --force
