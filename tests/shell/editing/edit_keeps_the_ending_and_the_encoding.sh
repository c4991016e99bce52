# shellcheck shell=bash
written 'RPUSH jobs "{\"n\":1}" other
SET line "old\n" PXAT 4102444800000
HSET user:1 name old age 36
SET packed b2xkIHRleHQgaW4gYmFzZTY0
SET both old
SELECT 1
SET both old'
cp dump.rdb original.rdb
unset VISUAL
export EDITOR='vim -u NONE -i NONE -Nes -c %s/old/new/e -c %s/:1}/:2}/e -c wq'
expected='LSET jobs 0 "{\"n\":2}"
SET line "new\n" KEEPTTL
HSET user:1 name new
SET packed bmV3IHRleHQgaW4gYmFzZTY0
SELECT 1
SET both new'

rdbfs mount --output mounted.rdb dump.rdb m
cat m/db0/jobs/0 m/db0/user:1/name > /dev/null
for path in db0/jobs/0 db0/line db0/user:1 db0/.tree/packed db1/both; do
  says edited rdbfs edit m/$path
done
holds m/db0/jobs/0 '{"n":2}'
holds m/db0/user:1/name new
says 'nothing was changed' rdbfs edit m/db0/jobs/1
exits 1 'no such key' rdbfs edit m/db0/absent
exits 2 'neither a key' rdbfs edit m/db0
rdbfs unmount m
judged mounted.rdb original.rdb "$expected"

says 'saved' rdbfs edit dump.rdb jobs 0 --backup
cmp dump.rdb.orig original.rdb
rdbfs edit dump.rdb db0/line
rdbfs edit dump.rdb user:1
visual=$EDITOR
VISUAL=$visual EDITOR=false rdbfs edit dump.rdb packed
exits 2 'choose with --db' rdbfs edit dump.rdb both
rdbfs edit dump.rdb both --db 1
judged dump.rdb original.rdb "$expected"

before=$(stat -c %i dump.rdb)
says 'nothing was changed' rdbfs edit dump.rdb jobs
EDITOR='sed -i s/b/B/' rdbfs edit --raw dump.rdb packed -o raw.rdb
is "$(rdbfs get raw.rdb packed)" BmV3IHRleHQgaW4gYmFzZTY0
is "$(stat -c %i dump.rdb)" "$before"
exits 1 'no such key' rdbfs edit dump.rdb absent
exits 1 'no such key or element' rdbfs edit dump.rdb line field
exits 2 'name a key after it' rdbfs edit dump.rdb

rdbfs mount dump.rdb m
exits 6 'already mounted' rdbfs edit dump.rdb line
says 'insert_final_newline = false' cat m/.editorconfig
is "$(names m)" 'db0 db1'
printf x > m/db0/line
crash
exits 6 'rdbfs recover' rdbfs edit dump.rdb line
