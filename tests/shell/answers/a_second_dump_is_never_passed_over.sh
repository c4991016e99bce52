# shellcheck shell=bash
cp dump.rdb a.rdb
echo '{"key":"other","type":"string","value":"secret"}' | rdbfs convert - -o b.rdb
cat a.rdb b.rdb > joined.rdb
{ cat a.rdb; head -c 300000 /dev/zero; cat b.rdb; } > padded.rdb
{ cat a.rdb; repeated f 40; cat b.rdb; } > marked.rdb
{ cat a.rdb; echo 'Transfer finished'; repeated x 300000; cat b.rdb; } > logged.rdb
{ cat a.rdb; gzip < b.rdb; } > mixed.rdb
{ gzip < a.rdb; gzip < b.rdb; } > members.gz
{ zstd < a.rdb; zstd < b.rdb; } > frames.zst
for file in joined.rdb padded.rdb marked.rdb logged.rdb mixed.rdb members.gz frames.zst; do
  for command in info ls report export 'export --format resp' 'export --format csv' 'get --key greeting' 'diff a.rdb'; do
    # shellcheck disable=SC2086
    exits 6 'second dump' rdbfs $command $file
  done
  exits 6 'second dump' rdbfs diff $file a.rdb
  exits 6 'second dump' rdbfs grep secret $file
  exits 6 'second dump' rdbfs get $file other
  exits 5 'second dump' rdbfs check $file
  exits 6 'second dump' rdbfs convert $file -o out.rdb
  says 'second dump' rdbfs mount -o ro $file m
  says 'second dump' fact 'gaps[0]'
  rdbfs unmount m
done
[[ ! -e out.rdb ]]

# The advice works, and a save keeps the second dump.
rdbfs mount joined.rdb m
printf changed > m/db0/greeting
rdbfs unmount m
tail -c +$(($(exiting 6 rdbfs info --json joined.rdb 2> /dev/null | jq .second_dump_at) + 1)) joined.rdb | cmp - b.rdb

{ gzip < a.rdb; cat b.rdb; } > outside.gz
exits 5 'second dump' rdbfs check outside.gz
{ cat a.rdb; printf 'stray text'; } > stray.rdb
says '10 bytes from byte' rdbfs check stray.rdb
says '10 bytes from byte' rdbfs convert stray.rdb -o out.rdb
