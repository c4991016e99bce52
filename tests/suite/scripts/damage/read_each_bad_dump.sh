# shellcheck shell=bash
# Runs the commands and a mount on each bad-*.rdb, with 256 MiB of memory.
ulimit -d 262144
for dump in bad-*.rdb; do
  for command in check export report 'grep x' 'convert --salvage --lossy --on-clash first -o out.rdb'; do
    read -ra words <<< "$command"
    code=0
    rdbfs "${words[@]}" "$dump" > /dev/null 2> errors || code=$?
    [[ $code == [0145] ]] || die "$command $dump exited $code: $(cat errors)"
  done
  says ok rdbfs check out.rdb
  if rdbfs mount "$dump" m 2> errors; then
    # tar may meet damaged values. It writes to a pipe because it reads no file for /dev/null.
    { tar c m 2> /dev/null || true; } | wc -c
    rdbfs unmount m
  else
    grep -q 'byte [0-9]' errors
  fi
done
is "$(cat state/*.log | grep -c bug)" 0
