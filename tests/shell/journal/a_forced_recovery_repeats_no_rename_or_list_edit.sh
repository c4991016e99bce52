# shellcheck shell=bash
# crashed SAVED UNSAVED: a mount that runs both in db0, saves in between, and crashes.
crashed() {
  start_afresh
  rdbfs mount dump.rdb m
  (cd m/db0 && eval "$1")
  sync m
  (cd m/db0 && eval "$2")
  crash
}

# resaved FILE: makes dump.rdb that file as a server saves it, with one key more.
resaved() {
  echo '{"key":"other","type":"string","value":"1"}' | rdbfs convert --force "$1" - -o dump.rdb
  exits 6 --force rdbfs recover dump.rdb
}

# both SAVED UNSAVED COMMANDS: the result is the same whether or not the dump has the saved edits.
both() {
  crashed "$1" "$2"
  resaved dump.rdb
  exits 1 'was not repeated' rdbfs recover --force dump.rdb
  as_sample dump.rdb "$3"$'\nSET other 1'

  crashed "$1" "$2"
  resaved "$PROJECT/docs/sample.rdb"
  exits 1 'was made again' rdbfs recover --force dump.rdb
  as_sample dump.rdb "$3"$'\nSET other 1'
}

both 'mv greeting old; printf fresh > greeting' 'printf x > new' $'RENAME greeting old\nSET greeting fresh\nSET new x'
both 'mv greeting old; mv counter greeting' 'mv old older' $'RENAME greeting older\nRENAME counter greeting'
both 'printf job > queue/9' 'rm queue/0' $'RPUSH queue job\nLPOP queue'
both 'rm queue/0' 'printf job > queue/1' $'LPOP queue\nLSET queue 0 job'

# Nothing shows whether a swap has been made.
crashed 'mv greeting t; mv counter greeting; mv t counter' 'printf x > new'
resaved dump.rdb
exits 1 'was not repeated' rdbfs recover --force dump.rdb
as_sample dump.rdb $'SET greeting 41\nSET counter "Hello, world"\nSET new x\nSET other 1'

crashed 'printf x > new; printf x > greeting' 'rdbfs revert new greeting'
resaved dump.rdb
rdbfs recover --force dump.rdb
as_sample dump.rdb 'SET other 1'

# Someone else has appended to the list, and added a library.
library() { printf '#!lua name=%s\nredis.register_function("%s", function() return 7 end)' "$1" "$1" > "../.rdbfs/functions/$1"; }
crashed : 'printf ours > queue/3; library a'
rdbfs mount dump.rdb m
(cd m/db0 && printf theirs > queue/3 && library b)
says 'still wait' rdbfs unmount m
exits 1 'was put after it' rdbfs recover --force dump.rdb
as_sample dump.rdb 'RPUSH queue theirs ours'
is "$(served dump.rdb $'FCALL a 0\nFCALL b 0' | paste -sd' ')" '7 7'

# An unsaved rename destroys neither a key that the mount never saw, nor its own result.
crashed : 'mv greeting other'
resaved dump.rdb
exits 1 'would replace a key' rdbfs recover --force dump.rdb
as_sample dump.rdb 'SET other 1'

crashed : 'mv greeting counter; printf new > greeting; rdbfs save --to ../../copy.rdb'
resaved copy.rdb
exits 1 'would replace a key' rdbfs recover --force dump.rdb
as_sample dump.rdb $'RENAME greeting counter\nSET greeting new\nSET other 1'

# Consumers have come since.
crashed : 'rm events/1700000000000-0'
rdbfs mount dump.rdb m
jq '.groups += [.groups[0] | .name = "late"]' m/db0/events/.stream > described
cp described m/db0/events/.stream
rdbfs unmount m
exits 1 'its own were kept' rdbfs recover --force dump.rdb
says late served dump.rdb 'XINFO GROUPS events'
is "$(served dump.rdb 'XLEN events')" 1
