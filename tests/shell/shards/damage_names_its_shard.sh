# shellcheck shell=bash
rdbfs convert dump.rdb --db 0 --split 3 -o shards 2> /dev/null
truncate -s -12 shards/slots-05461-10922.rdb
for command in ls info report export 'grep x' 'diff dump.rdb' 'convert -o new.rdb'; do
  # shellcheck disable=SC2086 # It is several words.
  exits 5 'shards/slots-05461-10922.rdb is damaged' rdbfs $command shards
done
exits 5 'shards/slots-05461-10922.rdb is damaged' rdbfs mount shards m
exits 5 'slots-00000-05460.rdb: ok' rdbfs check shards
says 'slots-05461-10922.rdb, byte' rdbfs get shards greeting
exits 5 damaged rdbfs get shards absent
says wrote rdbfs convert --salvage shards -o new.rdb
ln -s nowhere shards/lost.rdb
exits 3 shards/lost.rdb rdbfs ls shards
