# shellcheck shell=bash
jq -nc '
  (range(50) | {key: "user:\(.):name", type: "string", value: "v", expires: (now * 1000 + 7200000 | floor)}),
  {
    key: "<script>alert(1)</script>\"&:x",
    type: "hash",
    value: {small: "v", "<b>": ([range(300) | tostring] | join("-"))}
  }' | rdbfs convert - --no-compression -o r.rdb

rdbfs report --format json r.rdb > facts
is "$(jq .keys facts)" 51
is "$(jq -c '.biggest[0] | [.elements, .biggest_element]' facts)" '[2,{"name":"<b>","bytes":1092}]'
is "$(jq -c '.by_prefix[0] | [.name, .keys]' facts)" '["user:*:",50]'
is "$(jq -c '[.by_expiry[].name]' facts)" '["within a day","never"]'
# Each grouping adds up to the total.
is "$(jq '[.by_prefix, .by_type, .by_expiry | map(.bytes) | add] + [.bytes] | unique | length' facts)" 1
is "$(jq '[.by_prefix, .by_type, .by_expiry | map(.decoded_bytes) | add] + [.decoded_bytes] | unique | length' facts)" 1
is "$(jq '.memory as $all | [.by_prefix, .by_type, .by_expiry | map(.memory) | add - $all | fabs <= 1] | all' facts)" true
is "$(jq .bytes facts)" "$(rdbfs ls -l r.rdb | awk '{sum += $2} END {print sum}')"

says 'bytes in the uncompressed RDB file' rdbfs report r.rdb

rdbfs report --format html r.rdb > page
exits 1 '' grep -E '<script|https?:' page
is "$(grep -c '^<a .*title=' page)" 2
grep -q '&lt;script&gt;' page
# The page is for sharing, and the name of a field or member is often someone's data.
lacks page '&lt;b&gt;'
says '&lt;b&gt; (1.1 KiB)' rdbfs report --html --element-names r.rdb
