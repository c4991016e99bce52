# shellcheck shell=bash
rdbfs mount dump.rdb m
# "1e" may yet become a score, so only the close fails, and bash ignores that.
printf 1e > m/db0/scores/alice
printf kept > m/db0/greeting
holds m/db0/scores/alice '12.5\n'
exits 6 '"1e" is not a score' rdbfs unmount m
is "$(rdbfs get dump.rdb greeting)" kept

: > m/db0/scores/bob
exits 6 'not a score' rdbfs save m
rdbfs save m

touch m/db0/scores/filled m/db0/scores/unfilled
echo 1 > m/db0/scores/filled
exits 6 'scores/unfilled: it was left empty' rdbfs unmount m
rdbfs unmount m
is "$(rdbfs get dump.rdb scores | sort | xargs)" 'alice=12.5 bob=7 filled=1'
