# shellcheck shell=bash
# shellcheck disable=SC2016 # The names with a dollar are in JSON.
cp "$PROJECT/tests/applications/applications.rdb" dump.rdb
says 'could not see into 29 values' rdbfs grep --no-decode -F ada@example.com dump.rdb
also_said 'only the bytes of 1 value'
is "$(rdbfs grep --no-decode -F ada@example.com dump.rdb 2> /dev/null | wc -l)" 7
rdbfs grep -F ada@example.com dump.rdb > found 2> warnings
is "$(wc -l < found)" 28
lacks warnings 'could not see'
# Only xz is not known, and Kombu's bindings have control characters.
is "$(rdbfs grep --decode --match-opaque 'no such text' dump.rdb 2> /dev/null | grep -v _kombu)" db0/xz:1:letter
# Celery's JSON spells this with an escape.
exits 1 'could not see' rdbfs grep --no-decode José dump.rdb
says db0/celery-task-meta- rdbfs grep José dump.rdb

rdbfs mount -o ro dump.rdb m
while read -r path; do
  grep -qF ada@example.com "m/db0/.decoded/${path#db0/}" || die "$path does not show the address"
  cmp "m/db0/.decoded/${path#db0/}" <(rdbfs get --decode dump.rdb "$path")
  is "$(stat -c %s "m/db0/.decoded/${path#db0/}")" "$(wc -c < "m/db0/.decoded/${path#db0/}")"
done < found
is "$(grep -rlF ada@example.com m/db0/.decoded | wc -l)" 28
is "$(cd m/db0/.decoded && find . | sort)" "$(cd m/db0 && find . ! -name .type ! -name .stream | sort)"
lacks <(ls -a m m/db0) .decoded

while read -r path codecs; do
  is "$(codec_of "m/db0/.decoded/$path")" "$codecs"
  is "$(codec_of "m/db0/$path")" "$codecs"
done << 'END'
celery/0 json,base64,msgpack
celery/1 json,base64,pickle
celery/2 json,base64,zlib
celery/3 json,base64
rq:job:sent/data zlib,pickle
rq:job:sent/status none
lz4:1:letter lz4,pickle
zstd:1:letter zstd,pickle
json:1:letter gzip
php:lz4 lz4,php
php:base64 base64,php
PHPREDIS_SESSION:s1 php
END
is "$(jq -c '[."$class", .joined."$args"[0], .balance."$args"[0], .tags]' m/db0/.decoded/:1:customer:1)" \
  '["__main__.Customer","2024-02-29T12:30:00.000000","12.50",["new"]]'
is "$(jq -c . m/db0/.decoded/php:object)" \
  '{"$class":"Customer","plan":{"$enum":"Plan:Paid"},"balance":12.5,"Customer::email":"ada@example.com"}'
is "$(rdbfs get --decode dump.rdb celery | jq -r '.[3].body[0][0]')" ada@example.com
is "$(rdbfs get --decode dump.rdb rq:job:sent | jq -r '.data[0]')" write.send_mail
