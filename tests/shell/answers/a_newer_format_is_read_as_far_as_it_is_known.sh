# shellcheck shell=bash
for header in REDIS0016 REDIS0099 VALKEY082; do
  printf '%s\xfe\0\0\1k\1v\xff\0\0\0\0\0\0\0\0' $header > known.rdb
  printf '%s\xfe\0\0\1k\1v\x23\1n\1v\xff\0\0\0\0\0\0\0\0' $header > type.rdb
  printf '%s\xfe\0\0\1k\1v\xf1\0\1n\1v\xff\0\0\0\0\0\0\0\0' $header > opcode.rdb
  for command in info ls check report export 'grep v' 'convert --force -o out.rdb' 'diff known.rdb'; do
    # shellcheck disable=SC2086
    {
      exits 4 --allow-newer rdbfs $command known.rdb
      says "$header is newer" rdbfs $command --allow-newer known.rdb
      exits 4 'record type 35 is new' rdbfs $command --allow-newer type.rdb
      exits 4 'record type 241 is new' rdbfs $command --allow-newer opcode.rdb
    }
  done
  exits 4 db0/k rdbfs ls --allow-newer type.rdb
  is "$(rdbfs get --allow-newer known.rdb k 2> /dev/null)" v
  says 'ok: ' rdbfs check out.rdb
  exits 6 'does not read the format' rdbfs check --allow-newer --for redis-8.10 known.rdb
  rdbfs convert --allow-newer --salvage type.rdb --to redis-7.0 --force -o out.rdb
  is "$(served out.rdb 'GET k')" v

  exits 4 --allow-newer rdbfs mount known.rdb m
  exits 4 'is new' rdbfs mount --allow-newer type.rdb m
  says 'read-only' rdbfs mount -o allow-newer known.rdb m
  also_said "$header is newer"
  holds m/db0/k v
  refused 'Read-only file system' 'echo x > m/db0/k'
  rdbfs unmount m
done
quietly rdbfs diff --allow-newer dump.rdb dump.rdb
