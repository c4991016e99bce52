# shellcheck shell=bash
echo text > notes
tar czf d.tgz notes
exits 4 'an archive with no *.rdb file' rdbfs mount d.tgz m
python3 -m zipfile -c d.zip dump.rdb
exits 4 'zip archive' rdbfs mount d.zip m
cp dump.rdb d-0000.dfs
exits 4 'Dragonfly' rdbfs mount d-0000.dfs m

mkdir -p data/appendonlydir
echo 'file a.aof.1.base.rdb seq 1 type b' > data/appendonlydir/a.aof.manifest
exits 5 'the manifest lists it' rdbfs mount data m
exits 4 'manifest' rdbfs ls - < data/appendonlydir/a.aof.manifest
