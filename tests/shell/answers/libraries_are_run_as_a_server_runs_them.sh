# shellcheck shell=bash
library() { printf '#!lua name=%s\n%s\n' "$1" "$2"; }
as_dump() { jq -Rs '{type: "function", value: .}' | rdbfs convert - --force -o "$1"; }
registers() { echo "${2:-redis}.register_function('$1', function() return 1 end)"; }

written "FUNCTION LOAD \"#!lua name='a'\\n$(registers shared)\""
says 'will load it' rdbfs check --for redis-7.0 dump.rdb
rdbfs mount dump.rdb m
is "$(names m/.rdbfs/functions)" a
for body in "$(registers SHARED)" "$(registers f server)" "x = 1 $(registers f)" "local s = string.rep $(registers f)" \
  '-- register_function' 'while true do end' "local s = 'x' while true do s = s .. s end" \
  "('a'):rep(9000):find(('a?'):rep(9000)) $(registers f)" "('a'):rep(700):find('.-.-.-.-b') $(registers f)"; do
  library b "$body" > code
  exits nonzero 'Invalid argument' cp code m/.rdbfs/functions/b
done
library b "$(registers own)" > m/.rdbfs/functions/b
library a "$(registers shared) $(registers more)" > m/.rdbfs/functions/a
unmount_after_refusal
is "$(served dump.rdb $'FCALL own 0\nFCALL more 0' | xargs)" '1 1'

library c "$(registers Shared)" | as_dump c.rdb
exits 6 'registers the function "Shared"' rdbfs convert dump.rdb c.rdb --to redis-7.0 --force -o out.rdb
rdbfs convert dump.rdb c.rdb --on-clash last --force -o out.rdb
is "$(served out.rdb 'FUNCTION LIST' | grep -A1 library_name | grep -x . | sort | xargs)" 'b c'
rdbfs convert dump.rdb --no-compression --no-checksum --force -o clash.rdb
sed -i "s/'more'/'OWN' /" clash.rdb
exits 5 'as the library' rdbfs check clash.rdb

library v "$(registers f server)" | as_dump valkey.rdb
says 'will load it' rdbfs check --for valkey-9.0 valkey.rdb
exits 6 '"server" does not exist' rdbfs check --for redis-7.0 valkey.rdb
exits 6 '"server" does not exist' rdbfs convert valkey.rdb --to redis-7.0 --force -o out.rdb
rdbfs convert valkey.rdb --to redis-7.0 --lossy --force -o out.rdb
is "$(served out.rdb 'FUNCTION LIST')" ''
