# shellcheck shell=bash
rdbfs mount dump.rdb m
printf new > m/db0/greeting
crash

# A killed process may take long to let go of its files. A zombie and a lock that is held for a second stand in for one.
(true & echo $! > zombie && exec sleep 30) &
parent=$!
eventually "[[ -s zombie ]] && grep -q '^State:.Z' /proc/\$(cat zombie)/status"
journal=$(echo state/*.journal)
renamed=${journal%-*}-$(cat zombie).journal
mv "$journal" "$renamed"
flock "$renamed" sh -c 'touch locked; sleep 1' &
eventually '[[ -e locked ]]'

says 'applied the edits' rdbfs recover dump.rdb
as_sample dump.rdb 'SET greeting new'
kill $parent
