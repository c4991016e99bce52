# shellcheck shell=bash
use_dump redis-8.8-all.rdb
rdbfs mount -o ro dump.rdb m
rdbfs ls dump.rdb > keys
rdbfs grep . dump.rdb > matches
cat keys matches | env -C m xargs -d '\n' stat > /dev/null
[[ $(wc -l < matches) -gt 3000 ]]
diff <(sort keys) <(find m/db* -mindepth 1 -maxdepth 1 | cut -d/ -f2- | sort)
while IFS= read -r key; do
  [[ -d m/$key ]] || rdbfs get dump.rdb "$key" | cmp - "m/$key"
done < keys
