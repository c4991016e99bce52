# shellcheck shell=bash
says 'Check and compare:' rdbfs --help
grouped=$(sed -n '/^Usage/,/^Options/p' <<< "$said" | awk '/^  [a-z]/ { print $1 }' | sort | xargs)
rdbfs manual .
is "$grouped" "$(printf '%s\n' rdbfs-*.1 | sed 's/^rdbfs-//; s/[.]1$//' | sort | xargs)"
exits 2 'Check and compare:' rdbfs
