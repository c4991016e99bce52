# shellcheck shell=bash
# The keys are 1000000, 1000001 and so on, so that the first segment ends near 5194304.
/usr/bin/python3 -c '
import sys
keys = b"".join(b"\0\7%d\7%d" % (number, number) for number in range(1_000_000, 5_300_000))
sys.stdout.buffer.write(b"REDIS0009\xfe\0" + keys + b"\xff" + bytes(8))' > many.rdb
around=(1000000 {5194300..5194308} 5299999)

# The cache has room for the first segment only, and then for none.
for size in 56M 1M; do
  RDBFS_CACHE_SIZE=$size rdbfs mount -o ro many.rdb m
  for key in "${around[@]}"; do holds "m/db0/$key" "$key"; done
  [[ ! -e m/db0/5300000 ]]
  rdbfs unmount m
  RDBFS_CACHE_SIZE=$size says 'keys: 4300000' rdbfs info many.rdb
done
for key in 1000001 5194304 5299999; do is "$(rdbfs get --no-index many.rdb $key)" $key; done

rdbfs index many.rdb
for key in "${around[@]}"; do
  reads_little rdbfs get many.rdb "$key"
  holds output "$key"
done
rdbfs mount --output edited.rdb many.rdb m
for key in "${around[@]}"; do rm "m/db0/$key"; done
rdbfs unmount m
exits 1 '' rdbfs diff --no-index many.rdb edited.rdb
is "$said" "$(printf -- '- db0/%s\n' "${around[@]}")"
