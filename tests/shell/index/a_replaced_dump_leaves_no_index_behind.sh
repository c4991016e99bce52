# shellcheck shell=bash
# An index of a gzip file holds pieces of the values, so one that outlives its dump keeps what was removed.
{
  printf '{"key":"filler","type":"string","value":"%s"}\n' "$(repeated x 66M)"
  seq 150000 | sed 's/.*/secret-&-/' | paste -sd' ' |
    sed 's/.*/{"key":"doomed","type":"string","value":"&"}/'
  printf '{"key":"noise","type":"string","value":"%s"}\n' "$(head -c 1M /dev/urandom | base64 -w0)"
} | rdbfs convert - --no-compression -o original.rdb.gz

# indexes: the checksum of each index that there is, in the cache or beside the dump.
indexes() { find . -name '*.rdbfs-index' -exec sha1sum {} + | cut -c-40; }

by_unmounting() { rdbfs mount "$@" big.rdb.gz m && rm m/db0/doomed && rdbfs unmount m; }
with_no_index() { by_unmounting --no-index; }
by_converting() { rdbfs convert big.rdb.gz --drop --key doomed --force -o big.rdb.gz; }
by_a_signal() { rdbfs mount big.rdb.gz m && rm m/db0/doomed && stop; }
by_recovering() { rdbfs mount big.rdb.gz m && rm m/db0/doomed && crash && rdbfs recover big.rdb.gz; }

for replace in by_unmounting with_no_index by_converting by_a_signal by_recovering; do
  rm -rf cache big.rdb.gz*
  cp original.rdb.gz big.rdb.gz
  rdbfs ls big.rdb.gz
  rdbfs index big.rdb.gz
  indexes > old
  is "$(wc -l < old)" 2
  $replace
  indexes > new
  exits 1 '' grep -Ff old new
  exits 1 'no such key' rdbfs get big.rdb.gz doomed
  lacks <(echo "$said") stale
  # Whoever asked for an index beside the dump gets one of the new file.
  [[ $replace == with_no_index || $replace == by_a_signal || -e big.rdb.gz.rdbfs-index ]]
done
