# shellcheck shell=bash
limited() { (ulimit -v 250000 && rdbfs "$@" > /dev/null); }
repeated a 90000000 > name
for around in '{"type":"string","value":"v","key":"|"}' '{"type":"hash","key":"k","value":{"|":"v"}}' \
  '{"type":"set","key":"k","value":["|"]}' '{"type":"json","key":"k","value":"|"}' '{"|":1}'; do
  { printf %s "${around%|*}"; cat name; printf %s "${around#*|}"; } > big.jsonl
  exits 3 'out of memory' limited convert big.jsonl -o out.rdb
done
{ printf 'REDIS0009\0\x80\x05\x5d\x4a\x80'; cat name; printf '\1v\xff\0\0\0\0\0\0\0\0'; } > big.rdb
for command in 'convert -o out.rdb' ls export 'export --format csv' report check; do
  # shellcheck disable=SC2086
  exits 3 'memory' limited $command big.rdb
done
