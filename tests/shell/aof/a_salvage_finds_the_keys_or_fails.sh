# shellcheck shell=bash
# shellcheck source=tests/support/logs.sh
source "$PROJECT/tests/support/logs.sh"
log_of 'SET order 2'
mv aof/a.aof.{1,2}.incr.aof
for number in $(seq 3 10); do resp <<< "SET order $number" > "aof/a.aof.$number.incr.aof"; done
: > aof/a.aof.manifest
exits 5 'add --salvage' rdbfs ls aof
replays_as 'SET order 10' aof --salvage
also_said wrote
rm aof/a.aof.manifest
exits 5 'add --salvage' rdbfs ls aof
says 'in the order of their numbers' rdbfs ls aof --salvage
replays_as 'SET order 10' aof --salvage
exits 5 'no usable manifest' rdbfs check --salvage aof
rm aof/a.aof.7.incr.aof
exits 6 'the number 7 is missing' rdbfs ls aof --salvage
cp dump.rdb aof/a.aof.2.base.rdb
exits 5 'do not show one base' rdbfs ls aof --salvage

resp <<< $'SELECT 0\nSET a 1\nRPUSH list x y\nSET b 2' | tr -d '\r' > edited.aof
exits 5 editor rdbfs ls edited.aof
says 'end in LF' rdbfs convert --salvage edited.aof -o out.rdb
judged out.rdb '' $'MSET a 1 b 2\nRPUSH list x y'
exits 5 'end in LF' rdbfs check edited.aof

printf '*3\r\n$x\r\nnothing whole' > ruined.aof
exits 5 'no command could be salvaged' rdbfs convert --salvage ruined.aof -o none.rdb
exits 5 'no command could be salvaged' rdbfs ls --salvage ruined.aof
{ head -c 9 dump.rdb; repeated '\361' 300; } > ruined.rdb
exits 5 'no key could be salvaged' rdbfs convert --salvage ruined.rdb -o none.rdb
[[ ! -e none.rdb ]]
