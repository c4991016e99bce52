# shellcheck shell=bash
# shellcheck source=tests/support/logs.sh
source "$PROJECT/tests/support/logs.sh"
mkdir new old
log_of 'SET greeting later' new/appendonlydir
{ cat dump.rdb; resp <<< 'SET greeting later'; } > old/appendonly.aof
for dir in new old; do
  is "$(rdbfs get $dir greeting 2>&1)" later
  cp dump.rdb $dir/
  touch -d 2020-01-02T03:04:05Z $dir/dump.rdb
  for command in ls check report 'get --key greeting' 'convert -o out.rdb'; do
    # shellcheck disable=SC2086 # It is several words.
    exits 6 "$dir/dump.rdb (written 2020-01-02T03:04:05Z)" rdbfs $command $dir
    also_said "the AOF $dir/appendonly"
  done
  exits 6 ambiguous rdbfs mount $dir m
  says 'SET greeting later' rdbfs log $dir
  is "$(rdbfs get --replay $dir greeting 2>&1), $(rdbfs get --no-replay $dir greeting 2>&1)" 'later, Hello, world'
  # A server with `appendonly yes` would ignore the new dump.
  says 'loads the AOF' rdbfs convert --force dump.rdb -o $dir/dump.rdb
done
