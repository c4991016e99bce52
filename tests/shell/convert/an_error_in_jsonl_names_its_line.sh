# shellcheck shell=bash
echo old > out.rdb
good='{"key":"k","type":"string","value":"v"}'

# bad_line RECORD TEXT
bad_line() {
  printf '%s\n\n%s\n' "$good" "$1" > in.jsonl
  exits 5 "$2" rdbfs convert in.jsonl --force -o out.rdb
  also_said 'line 3'
}

bad_line '{"key":"a","type":"string","value":"v",}' 'not valid JSON'
bad_line '{"key":"a","type":"strung","value":"v"}' 'not a type'
bad_line '{"type":"string","value":"v"}' '"key" is missing'
bad_line '{"key":"a","type":"zset","value":{"m":"high"}}' 'not a score'
bad_line '{"key":"a","type":"hash","value":{"f":"1","f":"2"}}' 'there twice'
bad_line '{"key":"a","type":"string","value":{"base64":"!"}}' base64
bad_line $'{"key":"caf\xe9","type":"string","value":"v"}' 'not UTF-8'
entries='[{"id":"2-0","fields":{"a":1}},{"id":"1-0","fields":{"a":1}}]'
bad_line '{"key":"a","type":"stream","value":{"entries":'"$entries"'}}' 'out of order'

echo "$good" | iconv -t UTF-16 > in.jsonl
exits 5 UTF-16 rdbfs convert in.jsonl --force -o out.rdb
echo "[$good]" > in.jsonl
exits 5 'array of records' rdbfs convert in.jsonl --force -o out.rdb

holds out.rdb 'old\n'
quietly find . -maxdepth 1 -name '*tmp*'
