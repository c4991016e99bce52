# shellcheck shell=bash
# shellcheck source=tests/support/logs.sh
source "$PROJECT/tests/support/logs.sh"
log_of 'JSON.SET doc $ {}
JSON.SET gone $ {}
DEL gone
BF.ADD moved x
RENAME moved filter
SET plain 1
SET odd 1 NEWOPTION
BITOP OR derived plain odd'
unknown='db0/derived db0/doc db0/filter db0/odd'
is "$(exiting 6 rdbfs ls -l aof 2> warnings | awk '$1 == "unknown" { print $NF }' | sort | xargs)" "$unknown"
says 'db0/doc is unknown, as command 1 (JSON.SET) is one that rdbfs cannot compute' cat warnings
exits 6 'unknown' rdbfs get aof doc
exits 6 'unknown' rdbfs get aof --key 'fil*' --dump
exits 1 'no such key' rdbfs get aof moved
says 1 rdbfs get aof plain
exits 6 '4 unknown keys' rdbfs export aof
[[ $said != *rdbfs-unk* ]]
says plain rdbfs export aof --key plain
[[ $said != *unknown* ]] || die "it names keys that were not selected: $said"
for command in info report 'ls --type string'; do
  # shellcheck disable=SC2086
  exits 6 '4 unknown keys' rdbfs $command aof
done
exits 6 '4 unknown keys' rdbfs grep nothing aof
written 'MSET doc 1' other.rdb
for pair in 'aof other.rdb' 'other.rdb aof'; do
  # shellcheck disable=SC2086
  exits 6 'unknown key' rdbfs diff $pair
  [[ $said != *[-+~]' db0/doc'* ]]
done
exits 6 'add --lossy' rdbfs convert aof -o out.rdb
exits 6 'convert --lossy' rdbfs mount --output out.rdb aof m
[[ ! -e out.rdb ]]
replays_as 'SET plain 1' aof --lossy
replays_as 'SET plain 1' aof --drop --key 'd[eo]*' --key filter --key odd
says '4 unknown keys' rdbfs check aof

says 'db0/doc is unknown' rdbfs mount aof m
says doc ls m/db0
says '4 unknown keys' fact 'gaps[0]'
for path in doc .json/doc .dump/doc .decoded/doc .type/doc; do refused 'Input/output error' "cat m/db0/$path"; done
refused doc 'cp -r m/db0 copy'
holds copy/plain 1

log_of $'NOSUCH.COMMAND first greeting word\nFT.CREATE index SCHEMA f TEXT' strange
is "$(exiting 6 rdbfs ls -l strange 2> warnings | awk '$1 == "unknown" { print $NF }' | sort | xargs)" 'db0/first db0/greeting'
exits 6 'cannot replay command 2 (FT.CREATE)' rdbfs export strange
exits 6 NOSUCH rdbfs convert strange --key counter -o out.rdb

# A server's result depends on chance here.
log_of $'ZADD z 2 a 1 b\nZREMRANGEBYLEX z [a [a\nRPUSH l x y\nSORT l BY none:* ALPHA STORE sorted\nSETBIT huge 99999999999 1' chance
is "$(exiting 6 rdbfs ls -l chance 2> /dev/null | awk '$1 == "unknown" { print $NF }' | sort | xargs)" 'db0/huge db0/sorted db0/z'
