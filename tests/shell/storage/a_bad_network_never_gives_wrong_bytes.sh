# shellcheck shell=bash
# isolated
source "$PROJECT/tests/support/web.sh"

serve_web
noisy_dump www/dump.rdb 8000
noisy_dump other.rdb 8000
touch -d yesterday other.rdb
cp -p www/dump.rdb first.rdb
url=$WEB/dump.rdb

for fault in 'cut 4 .' 'refuse 3 . 503 SlowDown' 'refuse 2 . 429 TooManyRequests' 'lose-answer 2 .' 'stall 1 . 20'; do
  faults "$fault"
  quietly rdbfs diff --no-index --timeout 2 first.rdb "$url"
done
faults 'delay -1 . 20'
exits 3 'no answer came in time' rdbfs ls --timeout 1 "$url"
faults 'cut -1 .'
exits 3 '' rdbfs ls --timeout 1 "$WEB/flat/dump.rdb"

# The second time, the server also ignores the condition.
for also in 'delay 0 . 0' 'drop-request-header -1 . If-Match'; do
  cp -p first.rdb www/dump.rdb
  faults "$also" "run 1 bytes=[1-9] cp -p $HOME/other.rdb $HOME/www/dump.rdb"
  exits 3 'it was replaced' rdbfs export --no-index "$url"
done

cp -p first.rdb www/dump.rdb
rdbfs index www/dump.rdb 2> /dev/null
faults
rdbfs mount --timeout 20 "$url" m
value=$(cat m/db0/key:1)
faults 'delay -1 . 15'
started=$SECONDS
exits 124 '' timeout -s INT 1 cat m/db0/key:4000
is "$(cat m/db0/key:1)" "$value"
at_most $((SECONDS - started)) 10
faults
is "$(cat m/db0/key:5000)" "$(rdbfs get first.rdb key:5000)"

# A failure of the network passes, and a replacement does not.
rdbfs unmount m
rdbfs mount --timeout 1 "$url" m
faults 'refuse -1 . 500 InternalError'
refused 'Input/output error' 'cat m/db0/key:6000'
faults
is "$(cat m/db0/key:6000)" "$(rdbfs get first.rdb key:6000)"
cp -p other.rdb www/dump.rdb
refused '' 'cat m/db0/key:3000'
says 'it was replaced' rdbfs status m
rdbfs unmount m &> /dev/null

# The first scan of a mount outlasts an outage.
rm -rf www/*.rdbfs-index cache
gzip -1 -k www/dump.rdb
for name in dump.rdb dump.rdb.gz; do
  faults 'refuse -1 bytes=[1-4].....- 503 SlowDown'
  rdbfs mount --timeout 1 "$WEB/$name" m
  sleep 4
  faults
  is "$(in_order m/db0 | wc -l)" 8000
  rdbfs unmount m
done

# A dump that has been replaced cannot be saved, so the edits go to a rescue file. A recovery leaves the copy as it is.
rdbfs index www/dump.rdb 2> /dev/null
rdbfs mount "$url?sig=1" m --output edited.rdb
echo new > m/db0/key:1
cp -p first.rdb www/dump.rdb
exits 3 'rdbfs recover --dump COPY' rdbfs save m
rdbfs unmount --discard m > /dev/null
exits 6 'name the file to discard' rdbfs recover --discard "$url?sig=2"
cp other.rdb copy.rdb
says 'edited.rdb' rdbfs recover --timeout 5 --dump copy.rdb "$url"
cmp copy.rdb other.rdb
is "$(exiting 1 rdbfs diff other.rdb edited.rdb)" '~ db0/key:1'
