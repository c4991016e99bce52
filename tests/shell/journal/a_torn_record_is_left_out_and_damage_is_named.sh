# shellcheck shell=bash
rdbfs mount dump.rdb m
printf first > m/db0/a
whole=$(stat -c %s state/*.journal)
printf second > m/db0/b
crash
journal=$(echo state/*.journal)
cp "$journal" intact
size=$(stat -c %s intact)

recover_from_scratch() {
  cp "$PROJECT/docs/sample.rdb" dump.rdb
  exits "$@" rdbfs recover dump.rdb
}

for length in $((whole + 1)) $(((whole + size) / 2)) $((size - 1)); do
  head -c $length intact > "$journal"
  recover_from_scratch 0 'still being written at the crash'
  as_sample dump.rdb 'SET a first'
done

# A power cut may leave zeros in place of an edit whose call had returned.
{ cat intact; head -c 4096 /dev/zero; } > "$journal"
recover_from_scratch 1 damaged
as_sample dump.rdb $'SET a first\nSET b second'

sed s/first/fixst/ intact > "$journal"
recover_from_scratch 1 damaged
as_sample dump.rdb

# The last record is whole, so its call had returned too.
for offset in $((whole + 2)) $((whole + 20)) $((size - 1)); do
  cp intact "$journal"
  flip "$journal" $offset
  recover_from_scratch 1 'edits from there on are missing'
  as_sample dump.rdb 'SET a first'
done
