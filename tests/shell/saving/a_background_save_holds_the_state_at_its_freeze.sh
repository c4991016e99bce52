# shellcheck shell=bash
source "$PROJECT/tests/support/slow_save.sh"
printf 1 > m/db0/k
says started rdbfs save --background m
mid_save
printf 2 > m/db0/k
holds m/db0/k 2
is "$(fact saving)" true
is "$(fact dirty)" 2
eventually '[[ $(fact saving) == false ]]'
is "$(rdbfs get big.rdb.gz k)" 1
is "$(fact dirty)" 1
is "$(fact saves)" 1

# A save that is asked for during another follows it.
rdbfs save --background m
mid_save
printf 3 > m/db0/k
says scheduled rdbfs save --background m
eventually '[[ $(fact saving) == false ]]'
is "$(rdbfs get big.rdb.gz k)" 3
is "$(fact dirty)" 0
lastsave=$(fact lastsave)
[[ $((EPOCHSECONDS - lastsave)) -lt 60 ]]
