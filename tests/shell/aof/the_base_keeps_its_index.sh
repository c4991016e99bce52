# shellcheck shell=bash
# shellcheck source=tests/support/logs.sh
source "$PROJECT/tests/support/logs.sh"
large_dump dump.rdb
log_of $'APPEND key:5 !\nDEL key:6'
rdbfs index aof 2> /dev/null
reads_little rdbfs get aof key:5
is "$(tail -c 2 output)" 'x!'
reads_little rdbfs get aof key:70000
reads_little rdbfs info aof
says 'keys: 69999' cat output
rm aof/*.rdbfs-index
reads_little rdbfs log aof
