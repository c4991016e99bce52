# shellcheck shell=bash
rdbfs mount dump.rdb m
cd m/db0
sed s/Hello/Edited/ .json/greeting > t
mv t .json/greeting
mv greeting old
echo '{"type":"string","value":"new"}' > .json/greeting
holds old 'Edited, world'
holds greeting new

echo @4102444800000 > t
mv t .expires/counter
mv counter moved
printf 1 > counter
echo +5s > .expires/counter
says 2100 cat .expires/moved
