# shellcheck shell=bash
# shellcheck source=tests/support/nights.sh
source "$PROJECT/tests/support/nights.sh"
three_nights
is "$(rdbfs history backups | awk '{ print $1, $2, $3 }' | xargs)" \
  '2023-11-14T22:13:20Z mon 3 2023-11-15T22:13:20Z tue 3 2023-11-16T22:13:20Z fri 1'
is "$(rdbfs history --json backups | jq -r '"\(.backup) \(.keys) \(.bytes)"' | tail -1)" "fri 1 $(stat -c %s backups/fri.rdb)"
is "$(rdbfs history backups cart)" '2023-11-14T22:13:20Z  mon  added    db0/cart
2023-11-15T22:13:20Z  tue  changed  db0/cart
2023-11-16T22:13:20Z  fri  removed  db0/cart'
is "$(rdbfs history backups cart b --json --values | jq -c '[.backup, .change, .path, .old, .new]' | xargs)" \
  '[mon,added,db0/cart/b,null,1] [tue,changed,db0/cart/b,1,2] [fri,removed,db0/cart/b,2,null]'
is "$(rdbfs history backups db0/cart/b | wc -l) $(rdbfs history backups --key 'c*' --values | grep -c 'tue  changed')" '3 2'
says $'removed  db0/session\texpired 2023-11-16T02:00:00' rdbfs history backups session
is "$(rdbfs history backups --json --key cart --key session | jq 'select(.change == "removed").expired' | sort | xargs)" 'false true'
exits 1 'no backup has' rdbfs history backups nothing
exits 4 'not a directory' rdbfs history backups/fri.rdb

# Each backup has kept an index, although it is small.
is "$(find "$RDBFS_CACHE_DIR" -type f | wc -l)" 3

cp -p backups/tue.rdb backups/tue.rdb.zst
is "$(rdbfs history --json backups | jq -r .backup | xargs)" 'mon tue.rdb tue.rdb.zst fri'
exits 6 '`rdbfs history` or `rdbfs mount --history`' rdbfs ls backups
