# shellcheck shell=bash
exits 5 '7 problems in 9 keys' rdbfs check dump.rdb
also_said 'byte 16, key "twice": the element "f" is there twice'
also_said '"unsorted": the element "b" is out of order'
also_said 'is NaN'
also_said '"intset": the element "1" is out of order'
also_said 'has no owner'
also_said 'states 3 entries and holds 0'
also_said 'key "7": a duplicate key'
is "$(rdbfs ls dump.rdb | wc -l)" 9
exits 6 'db0/7' rdbfs convert dump.rdb -o out.rdb
