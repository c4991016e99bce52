# shellcheck shell=bash
jq -nc '
  def at(hours): (now + hours * 3600) * 1000 | floor;
  {key: "small", type: "string", value: "v"},
  {key: "packs", type: "string", value: ("ab" * 50000), expires: at(1)},
  {key: "set", type: "set", value: [range(2000) | "m\(.)"], expires: at(100)},
  {key: "gone", type: "string", value: "v", expires: at(-1)}' > keys.jsonl
rdbfs convert keys.jsonl --to redis-7.2 --force -o r.rdb
chosen() { rdbfs ls r.rdb "$@" | cut -d/ -f2 | xargs; }
is "$(chosen --min-size 20K)" 'packs set'
is "$(chosen --min-size 20K --by decoded)" packs
is "$(chosen --min-size 5K --by stored)" set
is "$(chosen --min-size 1K --max-size 80K)" set
is "$(chosen --max-ttl 2h)" 'packs gone'
is "$(chosen --min-ttl 2h)" 'small set'
is "$(chosen --min-ttl never)" small
is "$(chosen --min-ttl 0 --max-ttl 1w)" 'packs set'
exits 2 'one of ms, s, m, h, d or w' rdbfs ls r.rdb --max-ttl 60
exits 2 'whole number of bytes' rdbfs ls r.rdb --min-size big

for input in r.rdb keys.jsonl; do
  rdbfs convert $input --drop --min-size 20K --force -o small.rdb
  is "$(rdbfs ls small.rdb | xargs)" 'db0/small db0/gone'
done
rdbfs index r.rdb
exits 1 'no such key' rdbfs get r.rdb small --min-size 1K

# A key that has crossed the bound is changed, not added or removed.
jq -c 'if .key == "packs" then .value = "v" else . end' keys.jsonl | rdbfs convert - --force -o shrunk.rdb
exits 1 '' rdbfs diff --min-size 20K r.rdb shrunk.rdb
is "$said" '~ db0/packs'
exits 1 '' rdbfs diff --min-size 20K shrunk.rdb r.rdb
is "$said" '~ db0/packs'

is "$(rdbfs export --format csv --columns key,decoded_bytes,memory --key packs r.rdb)" $'key,decoded_bytes,memory\npacks,100005,114760'
is "$(rdbfs export --format csv --columns memory --for valkey-9.1 --key small r.rdb)" $'memory\n24'
exits 2 'the columns are db, key' rdbfs export --format csv --columns size r.rdb
exits 2 'goes with --format csv' rdbfs export --columns key r.rdb
exits 2 'rdbfs convert --to' rdbfs export --format resp --for redis-6.2 r.rdb
