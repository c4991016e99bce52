# shellcheck shell=bash
printf 'REDIS0009\0\1k\1v\xfa\3lua\x0freturn "secret"\xff\0\0\0\0\0\0\0\0' > dump.rdb
id=$(printf 'return "secret"' | sha1sum | cut -c-40)
says "script: $id" rdbfs info dump.rdb
is "$(rdbfs info --json dump.rdb | jq -r '.scripts[]')" "$id"
is "$(rdbfs grep secret dump.rdb)" ".rdbfs/scripts/$id"
rdbfs mount dump.rdb m
is "$(names m/.rdbfs/scripts)" "$id"
holds "m/.rdbfs/scripts/$id" 'return "secret"'
exits nonzero '' rm -f "m/.rdbfs/scripts/$id"
exits nonzero '' touch m/.rdbfs/scripts/new

says "scripts/$id" rdbfs export dump.rdb
is "$(rdbfs export dump.rdb | jq -r .key)" k
rdbfs convert dump.rdb dump.rdb --on-clash last --force -o back.rdb
is "$(rdbfs grep secret back.rdb)" ".rdbfs/scripts/$id"
says 'SCRIPT' rdbfs export --format resp dump.rdb
also_said 'return "secret"'
says 'redis-7.2 ignores them' rdbfs convert dump.rdb --to redis-7.2 --force -o out.rdb
says 'left out cached scripts' rdbfs convert dump.rdb --to redis-2.8 --force -o out.rdb
sed s/return/retarn\ / dump.rdb | sed 's/"secret"/secret /' > broken.rdb
exits 5 'does not compile' rdbfs check --for redis-6.2 broken.rdb
says 'would abort' rdbfs convert broken.rdb --to redis-6.2 --force -o out.rdb
says 'will load it' rdbfs check --for redis-6.2 out.rdb
