# shellcheck shell=bash
says 'db0: 8 keys, 1 with an expiry' rdbfs info dump.rdb
is "$(rdbfs info --json --type hash dump.rdb | jq -c '[.keys, .dbs[0].types]')" '[1,{"hash":1}]'

is "$(rdbfs ls dump.rdb --key 's*' --type string,set)" db0/session:42
exits 1 '' rdbfs ls dump.rdb --db 1
exits 1 '' rdbfs ls --expired dump.rdb
is "$(rdbfs ls -l dump.rdb --key session:42 | xargs)" 'string 30 2100-01-01T00:00:00.000Z db0/session:42'

holds <(rdbfs get dump.rdb greeting) 'Hello, world'
holds <(rdbfs get dump.rdb db0/queue/1) send-email
holds <(rdbfs get dump.rdb scores bob) '7\n'
exits 1 'no such key' rdbfs get dump.rdb absent
exits 1 'no such' rdbfs get dump.rdb user:1 absent

for pack in cat gzip zstd; do
  is "$("$pack" < dump.rdb | rdbfs get - counter)" 41
  "$pack" < dump.rdb > packed
  for command in info ls check report export 'grep a'; do
    read -ra words <<< "$command"
    says '' rdbfs "${words[@]}" packed
    "$pack" < dump.rdb | rdbfs "${words[@]}" - > /dev/null
  done
  "$pack" < dump.rdb | rdbfs diff "$PROJECT/docs/sample.rdb" -
done
