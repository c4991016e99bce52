# shellcheck shell=bash
printf '*2\r\n$6\r\nSELECT\r\n$1\r\n0\r\n' > plain.aof
exits 4 'plain append-only file' rdbfs mount plain.aof m
tar cf d.tar dump.rdb
exits 4 'tar archive' rdbfs mount d.tar m
tar czf d.tgz dump.rdb
exits 4 'tar archive' rdbfs info d.tgz
python3 -m zipfile -c d.zip dump.rdb
exits 4 'zip archive' rdbfs mount d.zip m
cp dump.rdb d-0000.dfs
exits 4 'Dragonfly' rdbfs mount d-0000.dfs m

mkdir appendonlydir
cp dump.rdb appendonlydir/a.aof.1.base.rdb
echo 'file a.aof.1.base.rdb seq 1 type b' > appendonlydir/a.aof.manifest
exits 4 'a.aof.1.base.rdb' rdbfs mount appendonlydir m
also_said 'AOF directory'
exits 4 'manifest' rdbfs mount appendonlydir/a.aof.manifest m
