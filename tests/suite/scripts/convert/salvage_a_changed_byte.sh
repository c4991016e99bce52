# shellcheck shell=bash
sed 's/value 77/value XX/' dump.rdb > bad.rdb
says 'may have a changed byte' rdbfs convert --salvage bad.rdb --force -o out.rdb
