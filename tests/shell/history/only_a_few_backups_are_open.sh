# shellcheck shell=bash
# shellcheck source=tests/support/nights.sh
source "$PROJECT/tests/support/nights.sh"
for number in $(seq 40); do night "$number.rdb" $((1700000000 + number)) "$(string k "$number")" "$(cart "{\"a\":\"$number\"}")"; done
chmod 600 backups/7.rdb
chmod 644 backups/8.rdb
rdbfs mount --history backups m
descriptors() { find "/proc/$(fact pid)/fd" -lname '*/backups/*' | wc -l; }
is "$(names m | wc -w) $(descriptors)" '41 0'

# A shell that is inside a backup can go on after that was closed.
exec 3< m/1/db0/.json/cart
cd m/1/db0/.tree || exit
for number in $(seq 40); do cat "$OLDPWD/m/$number/db0/k" > "$OLDPWD/read-$number" & done
wait
is "$(names .) $(cat k) $(jq -r .value.a <&3)" 'cart k 1 1'
cd "$OLDPWD" || exit
for number in $(seq 40); do holds "read-$number" "$number"; done
(($(descriptors) <= 8))
is "$(stat -c %a m/7 m/8 m/.history m/7/db0/k | xargs)" '500 555 500 600'
