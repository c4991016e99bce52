# shellcheck shell=bash
mkdir proxy
numbered_dump proxy/a.rdb 1 1500
numbered_dump proxy/b.rdb 1500 3000
exits 6 'db0/key:1500: a.rdb and b.rdb' rdbfs info proxy
numbered_dump proxy/b.rdb 1501 3000
says 3000 rdbfs info proxy

# The copies need not be of the first file.
cp proxy/b.rdb proxy/b-replica.rdb
rdbfs index proxy 2> /dev/null
exits 6 'are backups of the same data' rdbfs mount proxy m
rm proxy/b-replica.rdb
numbered_dump proxy/b.rdb 1500 3000
rdbfs mount proxy m
eventually '[[ $(fact gaps) == *db0/key:1500* ]]'
