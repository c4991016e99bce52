# shellcheck shell=bash
echo '{"key":"page:/1","type":"string","value":"v"} {"key":"50%25","type":"string","value":"v"}' |
  rdbfs convert - --force -o dump.rdb
is "$(rdbfs ls dump.rdb --key 'page*')" 'db0/page:%2F1'
for pattern in 'page:%2F1' 'db0/page:%2F1'; do
  exits 1 'raw name' rdbfs ls dump.rdb --key "$pattern"
  also_said 'try "page:/1"'
  exits 1 'raw name' rdbfs export dump.rdb --key "$pattern"
  says 'raw name' rdbfs check dump.rdb --key "$pattern"
  says 'raw name' rdbfs diff dump.rdb dump.rdb --key "$pattern"
  says 'raw name' rdbfs convert dump.rdb --drop --key "$pattern" --key '50*' --force -o out.rdb
done
says '' rdbfs ls dump.rdb --key '50%25'
is "$said" 'db0/50%2525'
