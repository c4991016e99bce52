# shellcheck shell=bash
refuses_all() {
  for command in ls info report export 'grep x' 'diff dump.rdb' 'get --key key:2999' 'convert -o all.rdb'; do
    # shellcheck disable=SC2086 # It is several words.
    exits 6 'are backups of the same data' rdbfs $command "$1"
    is "$(wc -l <<< "$said")" 1
  done
  exits 6 'are backups of the same data' rdbfs mount "$1" m
  exits 6 'are backups of the same data' rdbfs check "$1"
  [[ $said != *damaged* && $said != *'more than one shard'* ]] || die "$said"
}

# Each is saved by a new server, and so has its keys in another order.
mkdir nightly
for night in 1 2 3; do
  numbered_dump keys.rdb $((night * 100)) $((night * 100 + 2700)) "night $night"
  served keys.rdb SAVE nightly/$night.rdb > /dev/null
done
gzip nightly/2.rdb
refuses_all nightly
rdbfs index nightly 2> /dev/null
refuses_all nightly
rdbfs convert nightly --on-clash last -o all.rdb 2> /dev/null
is "$(served all.rdb $'DBSIZE\nGET key:100\nGET key:500' | xargs)" '2901 night 1 100 night 3 500'

# Two nights of a cluster, and two copies of an AOF.
mkdir cluster logs
for night in monday tuesday; do rdbfs convert keys.rdb --split 3 -o cluster/$night 2> /dev/null; done
rm all.rdb
refuses_all cluster
# shellcheck source=tests/support/logs.sh
source "$PROJECT/tests/support/logs.sh"
log_of 'SET a 1' logs/monday
log_of 'SET a 2' logs/tuesday
exits 6 'are backups of the same data' rdbfs ls logs

# Only a small part of a large dump is compared.
mkdir large
large_dump keys.rdb
for night in 1 2; do served keys.rdb SAVE large/$night.rdb > /dev/null; done
reads_under 32 exits 6 'are backups of the same data' rdbfs report --no-index large
