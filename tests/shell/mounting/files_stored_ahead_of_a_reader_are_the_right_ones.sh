# shellcheck shell=bash
{
  jq -nc 'range(1; 3001) | {key: "k\(.)", type: "string", value: "v\(.)."}'
  jq -nc '{key: "h", type: "hash", value: ([range(3000) | {key: "f\(.)", value: "v\(.)."}] | from_entries)}'
} | rdbfs convert - -o many.rdb

# cached FILE: how many of its pages the kernel has. Asking reads nothing.
cached() { fincore --raw --noheadings --output PAGES "$1"; }

# reads_ahead PREFIX: reading the files PREFIX1 to PREFIX3 brings PREFIX20 into the kernel's cache.
reads_ahead() {
  local unread=${1}20
  # Only a file that the kernel has looked up can be stored.
  stat "$1"{1..100} > /dev/null
  is "$(cached "$unread")" 0
  is "$(cat "$1"{1..3})" v1.v2.v3.
  eventually '[[ $(cached "$unread") == 1 ]]'
  holds "$unread" v20.
}

rdbfs mount -o ro many.rdb m
reads_ahead m/db0/k
reads_ahead m/db0/h/f

# Over a whole walk, each file has its own content, whether it was stored ahead or not.
is "$(grep -r '^v' m | grep -cE '/[kf]([0-9]+):v\1\.$')" 6000
is "$(tar c m | tar t | wc -l)" 6004
