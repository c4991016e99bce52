# shellcheck shell=bash
rdbfs mount dump.rdb m
cd m/db0
printf abc > .notes
sed -i s/a/b/ .notes
holds .notes bbc

mv session:42 kept~
sed -i s/c2/xx/ kept~
echo @4102444801000 > .expires/session:42
holds ../.rdbfs/changes 'E db0/session:42 2100-01-01T00:00:01.000Z\n'
mv kept~ session:42
holds session:42 xxVjcmV0
holds .expires/session:42 '2100-01-01T00:00:01.000Z\n'

printf 1 > user:1/age
mkdir .d .e
mv user:1/* .d/
mv -T .d user:1
is "$(names user:1)" '.type age email name'

mv counter .e/f
mv -T .e counter
holds counter/f 41
