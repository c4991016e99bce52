# shellcheck shell=bash
written "RPUSH queue $(seq -s ' ' 100)
HSET user:1 name Ada city London
HSET user:2 name Bob
SET page:a \"one\ntwo\nthree\n\"
SET kind 1
SET lasting 1
ZADD scores 1 alice
SADD gone x" a.rdb
served a.rdb 'LPUSH queue 0
RPOP queue
HSET user:1 name "Grace\x1b\xff" age 85
HDEL user:1 city
HSET user:3 name Eve
SET page:a "one\n2\nthree"
DEL kind gone
RPUSH kind a b
PEXPIREAT lasting 4102444800000
ZADD scores inf alice
SAVE' b.rdb > /dev/null
compare() { rdbfs diff a.rdb b.rdb "$@" || is $? 1; }

is "$(compare --key queue)" $'- db0/queue/99\n+ db0/queue/0'
is "$(compare --values --key user:1 | paste -sd' ' | sed 's/ \([-+~] db\)/\n\1/g' | sort | tr -s ' ')" \
  "$(printf '%s\n' '+ db0/user:1/age + 85' '- db0/user:1/city - London' '~ db0/user:1/name - Ada + Grace%1B%FF' | sort)"
is "$(compare --values --key page:a | xargs)" '~ db0/page:a line 2 - two - three + 2 + three no final newline'
is "$(compare --values --key kind | xargs)" '~ db0/kind type string -> list - 1 + a + b'
is "$(compare --values --key user:3 | xargs)" '+ db0/user:3 + name=Eve'
is "$(compare --values | grep -v '^ ')" "$(compare)"

is "$(compare --stat | xargs)" 'added removed changed expiry prefix 0 1 3 1 db0 (no prefix) 1 0 1 0 db0 user: 0 0 1 0 db0 page: 1 1 5 1 total'
is "$(compare --stat --json --key 'user:*')" '{"db":0,"prefix":"user:","added":1,"removed":0,"changed":1,"expiry":0}'
quietly rdbfs diff --stat a.rdb a.rdb

is "$(compare --json | jq -r .path)" "$(compare | cut -c3- | cut -f1)"
is "$(compare --json --key lasting)" \
  '{"change":"changed","path":"db0/lasting","db":0,"key":"lasting","what":"expiry","old_expires":null,"new_expires":4102444800000}'
values() { compare --json --values --key "$1" | jq -c "select(.element == ${2:-null}) | [.change, .old, .new]"; }
is "$(values user:1 '"name"')" '["changed","Ada",{"base64":"R3JhY2Ub/w=="}]'
is "$(values scores '"alice"')" '["changed",1,"inf"]'
is "$(values gone)" '["removed",["x"],null]'
is "$(values user:3)" '["added",null,{"name":"Eve"}]'

served a.rdb $'LPUSH queue 0\nLSET queue 50 changed\nSAVE' b.rdb > /dev/null
is "$(compare --values | xargs)" '~ db0/queue/49 index 49 -> 50 - 50 + changed + db0/queue/0 + 0'

# Too many prefixes are all cut, and no key is lost from the counts.
jq -nc 'range(12000) | {key: "user:name\(.):mail", type: "string", value: ""}' | rdbfs convert - --force -o b.rdb 2> /dev/null
exits 1 'cut to --depth 1' rdbfs diff --stat --json a.rdb b.rdb --key '*mail'
also_said '"prefix":"user:","added":12000'

mkdir old new
echo '{"plan":"free"}' | gzip -1 | tee old/same > old/changed
echo '{"plan":"free"}' | zstd > new/same
echo '{"plan":"paid"}' | gzip > new/changed
dump_of old a.rdb
dump_of new b.rdb
is "$(compare | wc -l)" 2
is "$(compare --decode --values)" $'~ db0/changed\n    - {"plan":"free"}\n    + {"plan":"paid"}'
is "$(compare --decode --values --json | jq -r .new.plan)" paid
