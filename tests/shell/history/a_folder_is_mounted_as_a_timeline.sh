# shellcheck shell=bash
# shellcheck source=tests/support/nights.sh
source "$PROJECT/tests/support/nights.sh"
three_nights
rdbfs mount -o history backups m
is "$(in_order m | xargs) $(readlink m/latest)" 'mon tue fri latest fri'
is "$(stat -c %Y m/mon m/tue/db0/cart/a | xargs)" '1700000000 1700086400'
exits 1 '> 2' diff -r m/mon/db0/cart m/tue/db0/cart
is "$(cat m/mon/db0/.type/cart) $(cat m/tue/db0/.tree/s) $(getfattr --only-values -n user.rdb.type m/mon/db0/cart)" 'hash two hash'
is "$(names m/.history/db0/cart) / $(names m/.history/db0/s) / $(cat m/.history/db0/cart/tue/a)" 'mon tue / mon tue / 2'
exits 2 'No such file' ls m/.history/db0/nothing
refused 'Read-only' 'echo x > m/tue/db0/s'
says 'a folder of backups' cat m/.rdbfs/status

night sat.rdb 1700259200 "$(string s three)"
rm backups/mon.rdb.gz
eventually '[[ $(names m) == "fri latest sat tue" && ! -e m/mon ]]'
eventually '[[ $(cat m/latest/db0/s) == three && $(names m/.history/db0/s) == "fri sat tue" ]]'
night sat.rdb 1700259200 "$(string s again)"
eventually '[[ $(cat m/sat/db0/s) == again ]]'

cp backups/fri.rdb today.rdb
rdbfs mount today.rdb today
cp m/tue/db0/.json/cart today/db0/.json/
rdbfs unmount today
is "$(served today.rdb 'HGET cart b')" 2
rdbfs unmount m
not_mounted m
