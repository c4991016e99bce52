# shellcheck shell=bash
# shellcheck source=tests/support/logs.sh
source "$PROJECT/tests/support/logs.sh"
mkdir stored
cp dump.rdb stored/
rdbfs convert dump.rdb --db 0 --split 3 -o stored/shards 2> /dev/null
log_of 'SET later 1' stored/aof
for name in dump.rdb shards aof; do rdbfs index stored/$name 2> /dev/null; done
find stored -type f -printf '%P\n' > files
