# shellcheck shell=bash
for codec in 1:lz4 2:zstd; do
  program=${codec#*:}
  printf 'VCS\1%b\0\1' "\\${codec%:*}" > envelope
  { cat envelope; $program -c dump.rdb; } > packed.rdb
  says 'will load it' rdbfs check --for valkey-9.2 packed.rdb
  exits 6 envelope rdbfs check --for valkey-9.1 packed.rdb
  says "valkey-$program" rdbfs info packed.rdb
  says '8 bytes from byte' rdbfs diff - dump.rdb < <(cat packed.rdb; echo ignored)
  { cat packed.rdb; head -c 100000 /dev/zero; cat packed.rdb; } > twice.rdb
  exits 6 'second dump' rdbfs convert twice.rdb --force -o out.rdb
  says 'second dump' rdbfs mount twice.rdb m
  printf edited > m/db0/k
  rdbfs unmount m
  tail -c +$(($(exiting 6 rdbfs info --json twice.rdb | jq .second_dump_at) + 1)) twice.rdb | cmp - packed.rdb
  exits 5 'second dump' rdbfs check - < <(cat packed.rdb packed.rdb)
  exits 4 'compressed twice' rdbfs check - < <(gzip < packed.rdb)
  for cut in 1 5 30; do
    exits 5 'damaged' rdbfs check - < <(head -c -$cut packed.rdb)
  done

  rdbfs mount packed.rdb m
  seq 200000 > m/db0/k
  rdbfs save m
  printf new > m/db0/other
  crash
  rdbfs recover packed.rdb
  cmp -n 7 envelope packed.rdb
  tail -c +8 packed.rdb | $program -d > saved.rdb
  says 'checksum verified' rdbfs check saved.rdb
  quietly rdbfs diff --key tree dump.rdb saved.rdb
  rdbfs convert packed.rdb --type string --to redis-7.0 --force -o down.rdb
  is "$(served down.rdb $'STRLEN k\nGET other' | xargs)" '1288895 new'
done
for envelope in '\2\1\0\1' '\1\3\0\1' '\1\1\1\1' '\1\1\0\2'; do
  { printf 'VCS%b' "$envelope"; lz4 -c dump.rdb; } > odd.rdb
  exits 4 'compressed Valkey stream' rdbfs check odd.rdb
done
