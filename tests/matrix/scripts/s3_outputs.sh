# shellcheck shell=bash
# isolated
source "$PROJECT/tests/support/web.sh"

serve_s3
noisy_dump large.rdb 20000
unfinished() { store backend list-multipart-uploads s3:bucket | jq '.bucket | length'; }
intrude="$RDBFS_TEST_SERVERS/rclone/bin/rclone --config $HOME/rclone.conf copyto -I $HOME/theirs.rdb s3:bucket/out.rdb"
numbered_dump theirs.rdb 1 3
out=s3://bucket/out.rdb

for input in dump.rdb large.rdb; do
  # This is the request that makes the object appear.
  if [[ $input == dump.rdb ]]; then last='PUT:/bucket/out.rdb:'; else last='POST.*uploadId'; fi
  says 'wrote' rdbfs convert $input -o $out
  quietly rdbfs diff $input <(store cat s3:bucket/out.rdb)
  exits 6 'already exists' rdbfs convert theirs.rdb -o $out

  faults "run 1 $last $intrude"
  exits 6 'written it meanwhile' rdbfs convert $input -o $out --force
  cmp theirs.rdb <(store cat s3:bucket/out.rdb)
  store deletefile s3:bucket/out.rdb
  faults "run 1 $last $intrude"
  exits 6 'written it meanwhile' rdbfs convert $input -o $out
  cmp theirs.rdb <(store cat s3:bucket/out.rdb)

  faults "lose-answer 1 $last"
  says 'wrote' rdbfs convert $input -o $out --force
  quietly rdbfs diff $input $out
  store deletefile s3:bucket/out.rdb
  faults "refuse 1 $last 501 NotImplemented"
  says 'wrote' rdbfs convert $input -o $out
  store deletefile s3:bucket/out.rdb
done

faults 'refuse -1 partNumber=2 403 AccessDenied'
exits 3 'access is denied' rdbfs convert large.rdb -o $out
faults 'delay -1 partNumber=2 20'
rdbfs convert large.rdb -o $out &
eventually 'grep -q partNumber=1 requests'
kill $!
exiting 143 wait $!
is "$(objects)" ''
is "$(unfinished)" 0

faults
rdbfs convert large.rdb -o s3://bucket/base.rdb 2> /dev/null
rdbfs mount s3://bucket/base.rdb m --output $out
for value in one two; do
  echo $value > m/db0/key:1
  says saved rdbfs save m
  is "$(rdbfs get $out key:1)" $value
done
exits 6 'what the mount reads' rdbfs save m --force --to s3://bucket/base.rdb
says '' rdbfs save m --to s3://bucket/copy.rdb
quietly rdbfs diff $out s3://bucket/copy.rdb

# Edits stay in the journal until the store has confirmed them.
faults 'refuse -1 ^P 403 AccessDenied'
echo three > m/db0/key:1
exits 3 'access is denied' rdbfs save m
crash
faults
says 'applied the edits' rdbfs recover s3://bucket/base.rdb
is "$(rdbfs get $out key:1)" three

says indexed rdbfs index $out
exits 6 'already exists' rdbfs mount $out m --output $out
rdbfs mount $out m --output $out --force
for value in four five; do
  echo $value > m/db0/key:2
  says saved rdbfs save m
done
is "$(rdbfs get $out key:2)" five
is "$(rdbfs info --json $out | jq .from_index)" true
$intrude
echo six > m/db0/key:2
exits 6 'changed by something else' rdbfs unmount m
cmp theirs.rdb <(store cat s3:bucket/out.rdb)
rdbfs unmount --discard m > /dev/null

rdbfs convert large.rdb --split 2 -o s3://bucket/shards 2> /dev/null
says 'edits are saved there' rdbfs mount s3://bucket/shards m --output s3://bucket/merged.rdb
echo seven > m/db0/key:3
says saved rdbfs unmount m
is "$(exiting 1 rdbfs diff large.rdb s3://bucket/merged.rdb)" '~ db0/key:3'

exits 6 'choose a new prefix' rdbfs convert theirs.rdb --split 2 -o s3://bucket/shards --force
faults 'refuse -1 list-type 403 AccessDenied'
exits 3 'access is denied' rdbfs ls s3://bucket/shards
faults 'delay -1 . 20'
started=$SECONDS
exits 124 '' timeout 1 rdbfs convert dump.rdb -o s3://bucket/late.rdb
at_most $((SECONDS - started)) 10

faults
quietly rdbfs mount s3://bucket/base.rdb m --output s3://bucket/slow.rdb
echo late > m/db0/key:1
faults 'delay -1 ^PUT 1'
fusermount3 -u m
is "$(rdbfs get s3://bucket/slow.rdb key:1 2> /dev/null)" late
