# shellcheck shell=bash
# isolated
# shellcheck source=tests/support/servers.sh
source "$PROJECT/tests/support/servers.sh"
serve 7000
fill 7000 1000
save_as 7000 dump.rdb
url=redis://127.0.0.1:7001
durable=(--appendonly yes --appendfsync no)
serve 7001 "${durable[@]}"
# midway OPTION...: starts a restore, and returns when some keys are there.
midway() {
  on 7001 flushall > /dev/null
  env --default-signal=INT rdbfs restore --rate 2500 "$@" dump.rdb $url 2> said &
  restoring=$!
  eventually '(($(on 7001 dbsize) > 100))'
}
ends_with() {
  local code=0
  wait $restoring || code=$?
  is "$code" "$1"
}

midway
on 7001 client kill type normal > /dev/null
halt 7001
serve 7001 "${durable[@]}"
ends_with 0
is "$(digests 7001)" "$(digests 7000)"

midway
kill -INT $restoring
ends_with 130
count=$(on 7001 dbsize)
((count < 5000))
says "rdbfs: $count restored, 0 kept" cat said
says "$((5000 - count)) restored, $count kept" rdbfs restore dump.rdb $url
is "$(digests 7001)" "$(digests 7000)"

for signal in STOP KILL; do
  midway --timeout 1
  kill -$signal "$(pid_of 7001)"
  ends_with 3
  is "$(awk '/restored, / { print $2 + $4 + $8, ($8 > 0) }' said)" '5000 1'
  [[ $signal == KILL ]] || kill -CONT "$(pid_of 7001)"
done
