# shellcheck shell=bash
echo '{"key":"a","type":"string","value":"v","expires":1900000000} {"key":"b","type":"set","value":[]}' > in.jsonl
says 'look like seconds' rdbfs convert in.jsonl -o out.rdb
also_said 'no elements'
says 'no key matches' rdbfs convert dump.rdb --drop --key 'cahce:*' -o out.rdb
says 'no key has a prefix' rdbfs convert dump.rdb --rename 'u*=x' -o out.rdb
