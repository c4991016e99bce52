# shellcheck shell=bash
numbered_dump keys.rdb 1 6000
rdbfs convert keys.rdb --split 150 -o shards 2> /dev/null
numbered_dump other.rdb 3001 9000 other
rdbfs diff other.rdb keys.rdb > expected || true
chmod 644 shards/*
ulimit -n 128

reads_all() {
  says 'ok: 150 shards, 6000 keys' rdbfs check shards
  says 'keys: 6000' rdbfs info shards
  is "$(rdbfs get shards key:7)" 'value 7'
  quietly rdbfs diff shards shards
  is "$(exiting 1 rdbfs diff other.rdb shards | sort)" "$(sort expected)"
  rdbfs convert shards --force -o all.rdb 2> /dev/null
  judged all.rdb keys.rdb
  is "$(stat -c %a all.rdb)" 644
  says wrote rdbfs convert shards --split 100 -o fewer
  rm -r fewer
  rdbfs mount shards m
  is "$(grep -r value m/db0 | wc -l)" 6000
  rdbfs unmount m
}
reads_all
rdbfs index shards 2> /dev/null
is "$(find shards -name '*.rdbfs-index' | wc -l)" 150
reads_all

# A shard that is replaced under a mount gives an error, and never the new file's bytes.
rdbfs mount shards m
last=$(find shards -name '*.rdb' | sort | tail -1)
key=$(rdbfs ls "$last" | sed -n 1p)
cp other.rdb new.rdb
mv new.rdb "$last"
exits 1 'Input/output error' cat "m/$key"
