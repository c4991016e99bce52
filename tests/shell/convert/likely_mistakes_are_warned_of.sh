# shellcheck shell=bash
echo '{"key":"a","type":"string","value":"v","expires":1900000000} {"key":"b","type":"set","value":[]}' > in.jsonl
exits 6 'look like seconds' rdbfs convert in.jsonl -o out.rdb
[[ ! -e out.rdb ]]
says 'look like seconds' rdbfs convert in.jsonl --lossy -o out.rdb
also_said 'no elements'
says 'no key matches' rdbfs convert dump.rdb --drop --key 'cahce:*' --force -o out.rdb
says 'no key has a prefix' rdbfs convert dump.rdb --rename 'u*=x' --force -o out.rdb

rdbfs mount dump.rdb m
invalid m/db0/.expires/greeting @1900000000
invalid m/db0/.json/greeting '{"type":"string","value":"v","expires":1900000000}'
