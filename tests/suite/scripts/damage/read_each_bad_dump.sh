# shellcheck shell=bash
# Runs the commands and a mount on each bad-*.rdb, with 256 MiB of memory.
ulimit -d 262144

# A panic is caught and then looks like damage, so only the log or standard error tells of it.
# This shows that the log does, in the words that are looked for below.
RDBFS_TEST_PANIC=1 rdbfs mount dump.rdb m
refused 'Input/output error' 'cat m/db0/panic'
rdbfs unmount --discard m
grep -q 'bug.*a test asked for this panic' state/dump.rdb-*.log

# A length of 1 GiB with nothing behind it is damage, not a lack of memory: a string, LZF data and a list.
printf 'REDIS0011\0\1k\x80\x40\0\0\0abc' > bad-string.rdb
printf 'REDIS0011\0\1k\xc3\2\x80\x40\0\0\0\0a\xff\0\0\0\0\0\0\0\0' > bad-lzf.rdb
printf 'REDIS0011\1\1k\x80\x40\0\0\0\1a' > bad-list.rdb
for dump in bad-{string,lzf,list}.rdb; do
  exits 5 'key "k"' rdbfs check "$dump"
done

mounted=0
for dump in bad-*.rdb; do
  for command in check export report 'grep x' 'convert --salvage --lossy --on-clash first --force -o out.rdb'; do
    read -ra words <<< "$command"
    code=0
    rdbfs "${words[@]}" "$dump" > /dev/null 2> errors || code=$?
    [[ $code == [0145] ]] || die "$command $dump exited $code: $(cat errors)"
    lacks errors panicked
  done
  says ok rdbfs check out.rdb
  if rdbfs mount --log "$dump.log" "$dump" m 2> errors; then
    # tar may meet damaged values. It writes to a pipe because it reads no file for /dev/null.
    { tar c m 2> /dev/null || true; } | wc -c
    rdbfs unmount m
    exits 1 '' grep bug "$dump.log"
    mounted=$((mounted + 1))
  else
    grep -q 'byte [0-9]' errors
  fi
  lacks errors panicked
done
[[ $mounted -ge 10 ]] || die "only $mounted damaged dumps were mounted"
