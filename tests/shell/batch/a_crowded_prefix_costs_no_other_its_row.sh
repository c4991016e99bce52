# shellcheck shell=bash
{
  seq 25000 | sed 's/.*/{"key":"user:name&:mail","type":"string","value":"v"}/'
  echo '{"key":"late:comer:1","type":"string","value":"v"}'
} | rdbfs convert - -o r.rdb
rdbfs report --json r.rdb > facts
is "$(jq -c '[.by_prefix[] | select(.name | test("^late|other")) | [.name, .keys]]' facts)" \
  '[["user:(other prefixes)",5000],["late:comer:",1]]'
is "$(rdbfs report --json --threads 1 r.rdb | jq -c 'del(.as_of)')" "$(jq -c 'del(.as_of)' facts)"
