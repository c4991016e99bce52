# shellcheck shell=bash
# count_on_from N: writes the next numbers, and notes each whose fsync succeeds, until one fails.
count_on_from() {
  local n=$(($1 + 1))
  while printf %s "$n" | dd of=m/db0/counter conv=fsync status=none 2> /dev/null; do
    echo "$n" > acknowledged
    n=$((n + 1))
  done
}

for delay in 0.02 0.05 0.08 0.11 0.14 0.17 0.2 0.23; do
  rdbfs mount dump.rdb m 2> /dev/null
  pid=$(fact pid)
  start=$(cat m/db0/counter)
  echo "$start" > acknowledged
  count_on_from "$start" &
  sleep "$delay"
  kill -9 "$pid"
  wait $!
  gone "$pid"
  rdbfs unmount --discard m
  says ok rdbfs check dump.rdb
  # The kill may come between a save and its acknowledgement.
  saved=$(rdbfs get dump.rdb counter)
  [[ $((saved - $(cat acknowledged))) == [01] ]]
done
[[ $(cat acknowledged) -gt 41 ]]
