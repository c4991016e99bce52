# shellcheck shell=bash
seq 2000 | sed 's/.*/{"key":"k&","type":"string","value":""}/' | rdbfs convert - --force -o dump.rdb
rdbfs mount dump.rdb m
for program in diff du plain; do
  cc -o $program "$PROJECT/tests/support/relist.c"
  says '2002 2002 1002' "./$program" m/db0
done
