# shellcheck shell=bash
touch -d '1 hour ago' dump.rdb
rdbfs mount dump.rdb m
rsync -a m/db0/ copy/
# The same sizes, so that only the times tell.
sed s/Grace/Alice/ m/db0/.json/user:1 > changed.json
cp changed.json m/db0/.json/user:1
sed s/send-email/send-faxes/ m/db0/.json/queue > changed.json
cp changed.json m/db0/.json/queue
printf 77 > m/db0/other
cp m/db0/.dump/other m/db0/.dump/counter
rsync -a m/db0/ copy/
holds copy/user:1/name Alice
quietly diff -r m/db0 copy
