# shellcheck shell=bash
# verdict CODE ARGUMENT...: leaves the one object that `check --json` prints in the file `verdict`.
verdict() {
  exiting "$1" rdbfs check --json "${@:2}" > verdict 2> /dev/null
  is "$(wc -l < verdict)" 1
}
field() { jq -c "$1" verdict; }

verdict 0 dump.rdb
is "$(field '[.verdict, .files[0].path, .files[0].keys, .files[0].problems, .gaps]')" "[\"ok\",\"dump.rdb\",$(rdbfs ls dump.rdb | wc -l),[],[]]"
verdict 6 --for redis-6.2 "$CORPUS/redis-8.8-all.rdb"
is "$(field '[.verdict, .server, .files[0].obstacles[0].kind]')" '["refused","redis-6.2","format"]'
head -c 200 dump.rdb > cut.rdb
verdict 5 cut.rdb
is "$(field '[.verdict, .files[0].problem_count, (.files[0].problems[0].offset | type)]')" '["damaged",1,"number"]'
echo text > text.rdb
verdict 4 text.rdb
is "$(field .verdict)" '"unreadable"'
verdict 3 absent.rdb
is "$(field .verdict)" '"unreadable"'

numbered_dump keys.rdb 1 3000
rdbfs convert keys.rdb --split 3 -o shards 2> /dev/null
rm shards/slots-00000-*
verdict 6 shards
is "$(field '[.verdict, (.files | length), .gaps[].kind]')" '["incomplete",2,"missing_slots"]'
