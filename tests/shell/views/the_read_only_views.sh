# shellcheck shell=bash
rdbfs mount dump.rdb m
cd m/db0
holds .type/scores 'zset\n'
holds .text/scores 'bob=7\nalice=12.5\n'
holds .text/queue 'resize-image\nsend-email\nrebuild-index\n'
printf 'x\ny%%' > user:1/a=b
says 'a%3Db=x%0Ay%25' cat .text/user:1

is "$(names .by-type/string)" 'counter greeting session:42'
is "$(readlink .by-type/set/tags)" ../../tags
is "$(cat .by-type/hash/user:1/name)" Grace

is "$(names .expires)" session:42
holds .expires/session:42 '2100-01-01T00:00:00.000Z\n'
is "$(getfattr --only-values -n user.rdb.expires session:42)" 2100-01-01T00:00:00.000Z
holds .json/session:42 '{"db":0,"key":"session:42","type":"string","expires":4102444800000,"value":"c2VjcmV0"}\n'

refused 'Permission denied' 'echo x > .text/queue'
refused 'Permission denied' 'rm .type/queue'
says 'db0: 8 keys, 1 with an expiry' cat ../.rdbfs/info
says 'dirty:    1 edit' cat ../.rdbfs/status

for key in a a: a:b a::b; do
  printf '[%s]' "$key" > "$key"
done
is "$(find .tree/a -type l -print0 | sort -z | xargs -0 cat)" '[a:][a::b][a][a:b]'
holds .tree/user/1/name Grace
holds .tree/a/%self '[a]'
is "$(find .tree -type l | wc -l)" 12
rm a:*
holds .tree/a '[a]'
