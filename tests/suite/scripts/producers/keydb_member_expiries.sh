# shellcheck shell=bash
is "$(rdbfs export dump.rdb | jq -c .field_expires | uniq)" '{"gone":1000,"later":4102444800000}'
is "$(rdbfs get --expired=hide dump.rdb s | xargs)" 'later stays'
sed s/4102444800000/4102444800001/g dump.rdb > other.rdb
exits 1 '' rdbfs diff dump.rdb other.rdb
is "$(xargs <<< "$said")" '~ db0/h/later ~ db0/s/later ~ db0/z/later'
says "ignores KeyDB's expiries" rdbfs check --for redis-7.4 dump.rdb
says "KeyDB's expiries" rdbfs mount -o ro dump.rdb m

rdbfs convert dump.rdb --force -o same.rdb
quietly rdbfs diff dump.rdb same.rdb
rdbfs convert dump.rdb --expired=hide --force -o live.rdb
is "$(rdbfs export live.rdb | jq -c .field_expires | uniq)" '{"later":4102444800000}'
rdbfs convert dump.rdb --key h --to redis-7.4 --force -o hash.rdb
quietly rdbfs diff --key h dump.rdb hash.rdb
quietly rdbfs diff --expired=hide dump.rdb live.rdb
exits 6 db0/z rdbfs convert dump.rdb --to redis-7.4 --force -o out.rdb
for target in redis-6.2 redis-7.4; do
  rdbfs convert dump.rdb --to $target --lossy --force -o out.rdb
  is "$(rdbfs get out.rdb s | xargs)" 'later stays'
  is "$(rdbfs get out.rdb z)" later=2
done
# A newer format is not for KeyDB, and its servers would ignore the fields.
exits 6 db0/s rdbfs convert dump.rdb "$CORPUS/redis-8.8-empty.rdb" --force -o out.rdb

lacks live.rdb gone
rdbfs unmount m
rdbfs mount dump.rdb m
rm m/db0/s/gone
touch m/db0/s/gone
says 'any KeyDB expiry' rdbfs status m
rm m/db0/{h,s,z}/gone
rdbfs unmount m
lacks dump.rdb gone
quietly rdbfs diff dump.rdb live.rdb
# An earlier rdbfs left the names of removed members.
printf 'REDIS0009\2\1s\1\1a\xfa\x13keydb-subexpire-key\6orphan\xfa\x14keydb-subexpire-when\0011\xff\0\0\0\0\0\0\0\0' > orphan.rdb
says db0/s rdbfs grep orphan orphan.rdb
rdbfs convert orphan.rdb --force -o out.rdb
lacks out.rdb orphan
