# shellcheck shell=bash
jq -nc 'range(40000) | {key: "k\(.)", type: "hash", value: {"aa\(.)": "x", "bb\(.)": ("y" * 70)}}' |
  rdbfs convert - --no-compression --no-checksum -o d.rdb
# Gives four keys the same field twice. The @ is the first byte of the value's length.
LC_ALL=C sed -i -E 's/bb([0-9]?7000@)/aa\1/g' d.rdb
exits 5 '4 problems in 40000 keys' rdbfs check d.rdb
is "$(grep -o 'key "k[0-9]*' <<< "$said" | cut -c7- | xargs)" '7000 17000 27000 37000'
