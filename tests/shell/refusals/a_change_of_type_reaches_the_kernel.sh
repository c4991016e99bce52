# shellcheck shell=bash
rdbfs mount dump.rdb m
cd m/db0
rm -r scores
printf x > scores
rdbfs revert scores
holds scores/alice '12.5\n'

cat greeting > /dev/null
echo '{"type":"hash","value":{"f":"v"}}' > .json/greeting
holds greeting/f v
rdbfs revert greeting
holds greeting 'Hello, world'

cat counter > /dev/null
cp .dump/user:1 .dump/counter
holds counter/name Grace
