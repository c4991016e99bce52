# shellcheck shell=bash
rdbfs mount dump.rdb m
cd m/db0
printf new > greeting
printf 1 >> counter
: > user:1/email
touch tags/blue empty
rm queue/0
printf last > queue/9
mv scores ranks
echo 3 > ranks/carol
echo '{"a":"b"}' > events/1800000000000-0
rm .expires/session:42
mkdir ../db2
printf far > ../db2/k
cd "$HOME"
is "$(stat -c %a state/*.journal)" 600
crash
also_said 'rdbfs recover'
cmp dump.rdb "$PROJECT/docs/sample.rdb"

for options in ro rw; do
  says "rdbfs recover $PWD/dump.rdb" rdbfs mount -o $options dump.rdb m
  rdbfs unmount --discard m
done

journal=$(find state -name '*.journal' -o -name '*.rescue')
# The link outlives the journal's removal, as the journal itself does if a recovery is killed after its save.
ln "$journal" copy.journal
says 'applied the edits' rdbfs recover dump.rdb
as_sample dump.rdb 'SET greeting new
APPEND counter 1
HSET user:1 email ""
SADD tags blue
SET empty ""
LPOP queue
RPUSH queue last
RENAME scores ranks
ZADD ranks 3 carol
XADD events 1800000000000-0 a b
PERSIST session:42
SELECT 2
SET k far'

cp dump.rdb recovered.rdb
says 'nothing to recover' rdbfs recover dump.rdb
says 'already has' rdbfs recover copy.journal
cmp dump.rdb recovered.rdb
quietly rdbfs mount dump.rdb m
