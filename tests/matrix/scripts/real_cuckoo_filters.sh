# shellcheck shell=bash
says '2 keys, checksum verified' rdbfs check "$1"
# Both filters have been given 100 items. They grow by the factors 1 and 2, and each bucket has two places.
summary='[.type, .items, .expansion, ([.filters[].buckets] | add) * .bucket_size >= .items, .filters[1].buckets]'
is "$(rdbfs get --decode "$1" smallCF | jq -c "$summary")" '["cuckoo",100,1,true,2]'
is "$(rdbfs get --decode "$1" smallCF2 | jq -c "$summary")" '["cuckoo",100,2,true,4]'

rdbfs convert "$1" -o dump.rdb --force
rdbfs mount dump.rdb m
is "$(codec_of m/db0/smallCF)" cuckoo
mv m/db0/smallCF m/db0/renamed
rdbfs unmount m
cmp <(rdbfs get --dump "$1" smallCF) <(rdbfs get --dump dump.rdb renamed)
