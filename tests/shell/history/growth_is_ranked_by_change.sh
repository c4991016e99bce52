# shellcheck shell=bash
# shellcheck source=tests/support/nights.sh
source "$PROJECT/tests/support/nights.sh"
night old.rdb 1700000000 "$(string big:1 "$(repeated x 90000)")" "$(string grows:1 x)" "$(string gone:1 "$(repeated x 3000)")"
night new.rdb 1700086400 "$(string big:1 "$(repeated y 90000)")" "$(string grows:1 "$(repeated x 9000)")" "$(string '<b>:1' "$(repeated x 500)")"
rdbfs report backups/new.rdb --since backups/old.rdb --by decoded --json > growth.json
is "$(jq -r '.by_key[] | "\(.path) \(.change)"' growth.json | xargs)" 'db0/grows:1 8999 db0/gone:1 -3006 db0/<b>:1 505'
is "$(jq -r '.by_prefix[] | "\(.name) \(.change)"' growth.json | xargs) $(jq .change growth.json)" 'grows: 8999 gone: -3006 <b>: 505 big: 0 6498'
is "$(rdbfs report backups/new.rdb --since - --top 1 --json < backups/old.rdb | jq -r '.by_key[].path')" db0/grows:1
says 'Keys, by their change in memory' rdbfs report backups/new.rdb --since backups/old.rdb
[[ $said != *big:* ]]
for flags in '--history backups' 'backups/new.rdb --since backups/old.rdb'; do
  # shellcheck disable=SC2086 # It is several words.
  rdbfs report $flags --html > page.html
  grep -q '&lt;b&gt;:' page.html
  lacks page.html '<b>:'
done
is "$(rdbfs report --history backups --by decoded --json | jq -c '.by_prefix[] | select(.name == "gone:").sizes')" '[3006,0]'
