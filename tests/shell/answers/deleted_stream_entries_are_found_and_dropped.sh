# shellcheck shell=bash
written 'XADD s 1-1 email a
XADD s 2-1 email secret
XDEL s 2-1
XADD trimmed 1-1 private 1
XADD trimmed 2-1 other 2
XTRIM trimmed MAXLEN 1
XGROUP CREATE s g 0
XREADGROUP GROUP g c STREAMS s >'
says 'deleted stream entries' rdbfs grep 'secret|private' dump.rdb
also_said db0/s/2-1
also_said db0/trimmed/1-1
is "$(rdbfs grep secret dump.rdb 2> /dev/null)" ''
exits 1 '' rdbfs grep absent dump.rdb
is "$said" ''
says 'deleted stream entries remain' rdbfs check dump.rdb
also_said db0/trimmed
for target in '' --to=redis-7.0; do
  rdbfs convert dump.rdb $target --no-compression --force -o out.rdb
  lacks out.rdb secret
  lacks out.rdb private
  judged out.rdb dump.rdb
  is "$(served out.rdb 'XINFO STREAM s FULL')" "$(served dump.rdb 'XINFO STREAM s FULL')"
  exits 1 '' rdbfs grep secret out.rdb
done
