# shellcheck shell=bash
# Fills the kernel's caches, which must not answer after a change.
cat greeting user:1/name .json/greeting .text/user:1 > /dev/null
ls -l user:1 tags > /dev/null

printf '\xef\xbb\xbf{\r\n  "value": 12,\r\n  "Type": "STRING",\r\n  "expires": "2100-01-01 01:00:00+01:00"\r\n}\r\n' \
  > .json/greeting
holds greeting 12
is "$(stat -c %s greeting)" 2
holds .expires/greeting '2100-01-01T00:00:00.000Z\n'

sed -i s/Grace/Ada/ .json/user:1
holds user:1/name Ada
says name=Ada cat .text/user:1
printf Eve > user:1/name
says '"name":"Eve"' cat .json/user:1

echo '{"type":"string","value":"now a string"}' > .json/tags
holds tags 'now a string'
holds .type/tags 'string\n'

cat .dump/queue > .dump/counter
holds counter/1 b
is "$(names .by-type/list)" 'counter queue'

vim -u NONE -i NONE -N -es -c 'set backupskip= backupcopy=no' -c s/12.5/13/ -c wq .json/scores
holds scores/alice '13\n'

setfattr -n user.rdb.expires -v @4102444805000 counter
sed -i s/05/06/ .expires/counter
rm .expires/queue
rm .json/ttl

invalid .json/greeting '{"type":"string","value":"v","expire":5}'
invalid .json/greeting '{"type":"set","value":[1,"1"]}'
invalid .expires/greeting '2100-01-01 00:00'
refused 'No such file' 'echo +1h > .expires/absent'
says '"expire" is unknown' rdbfs status
also_said 'is there twice'
also_said 'no time zone'
