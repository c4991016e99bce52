# shellcheck shell=bash
sed 's/value 77/value XX/' dump.rdb > bad.rdb
says 'a changed byte may be in any' rdbfs convert --salvage bad.rdb -o out.rdb
