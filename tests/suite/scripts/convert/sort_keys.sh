# shellcheck shell=bash
# A server saves its keys in a random order; in a fixed one, each run damages the same keys.
rdbfs export shuffled.rdb | sort -t: -k4,4n -k3,3 | rdbfs convert - --force -o dump.rdb
