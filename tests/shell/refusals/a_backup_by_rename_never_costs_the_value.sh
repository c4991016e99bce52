# shellcheck shell=bash
rdbfs mount dump.rdb m
cd m/db0/scores
mv alice alice~
echo 5 > alice
sync .
mv alice alice~
invalid alice oops
cd "$HOME"
unmount_after_refusal
as_sample dump.rdb 'ZADD scores 5 alice'

# A backup of a view is a copy.
rdbfs mount dump.rdb m
echo '{"type":"hash","value":{"a":"1"}}' > new.json
cp -b new.json m/db0/.json/user:1
says Grace cat m/db0/.json/user:1~
holds m/db0/user:1/a 1
echo '{"type":"hash","value":{"b":"2"}}' > new.json
cp -b new.json m/db0/.json/user:1
echo nonsense > new.json
exits nonzero 'Invalid argument' cp -b new.json m/db0/.json/user:1
unmount_after_refusal
as_sample dump.rdb $'ZADD scores 5 alice\nDEL user:1\nHSET user:1 b 2'
