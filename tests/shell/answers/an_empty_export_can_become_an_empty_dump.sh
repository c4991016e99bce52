# shellcheck shell=bash
rdbfs export "$CORPUS/redis-6.2-empty.rdb" > empty.jsonl
printf '\xef\xbb\xbf\r\n' > blank.jsonl
gzip -k empty.jsonl
for input in empty.jsonl blank.jsonl empty.jsonl.gz; do
  rm -f out.rdb
  exits 4 'name a server with --to' rdbfs convert - -o out.rdb < $input
  says 'warning: standard input is empty' rdbfs convert - --to redis-7.0 -o out.rdb < $input
  is "$(served out.rdb DBSIZE)" 0
done
