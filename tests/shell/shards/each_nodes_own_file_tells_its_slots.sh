# shellcheck shell=bash
# shellcheck source=tests/support/logs.sh
source "$PROJECT/tests/support/logs.sh"
numbered_dump keys.rdb 1 3000
# node DIR SLOTS OTHERS: the data directory of a node that has these slots, and knows of a node with the others.
node() {
  mkdir -p "$1"
  rdbfs convert keys.rdb --slot "${2:-0}" --key "${2:+*}" --force -o "$1/dump.rdb" 2> /dev/null
  echo "$(repeated a 40) 10.0.0.1:7000@17000 myself,master - 0 0 1 connected $2
$(repeated b 40) 10.0.0.2:7000@17000 master - 0 0 2 connected $3" > "$1/nodes.conf"
}
node c/1 0-8000 8001-16383
node c/2 8001-16383 0-8000
node c/empty '' 0-16383
says 'ok: 3 shards' rdbfs check c

# Some slots moved from the first node to the second, which had already been saved.
node c/1 1000-8000 '0-999 8001-16383'
exits 6 'the slots 0-999' rdbfs check c
node c/1 0-8000 8001-16383
rm -r c/2
exits 6 'the slots 8001-16383' rdbfs check c

mv c/1/dump.rdb .
log_of 'SET b 1' c/1/appendonlydir
exits 6 'the slots 8001-16383' rdbfs check c/1
says ok rdbfs check c/1/appendonlydir
