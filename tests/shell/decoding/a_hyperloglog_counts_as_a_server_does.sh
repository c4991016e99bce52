# shellcheck shell=bash
sizes=(0 1 100 2000 50000)
fill='EVAL "redis.call([[PFADD]], KEYS[1]) for n = 1, KEYS[1] do redis.call([[PFADD]], KEYS[1], n) end" 1'
written "$(for size in "${sizes[@]}"; do echo "$fill $size"; done)"
for size in "${sizes[@]}"; do
  is "$(rdbfs get --decode dump.rdb "$size" | jq .count)" "$(served dump.rdb "PFCOUNT $size")"
done
exits 1 '' rdbfs grep nothing dump.rdb
is "$said" ''
# Counting fills the cache in the header, and changes no register.
served dump.rdb $'PFCOUNT 100\nPFDEBUG TODENSE 1\nSAVE' counted.rdb > /dev/null
exits 1 '~ db0/100' rdbfs diff dump.rdb counted.rdb
says 'differ as stored, and decode to the same' rdbfs diff --decode dump.rdb counted.rdb
