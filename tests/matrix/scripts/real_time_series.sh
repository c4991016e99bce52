# shellcheck shell=bash
files=("$1"/*.rdb)
is ${#files[@]} 3
for file in "${files[@]}"; do
  rdbfs convert "$file" --rename =new: -o renamed.rdb
  name=$(rdbfs ls "$file" | sed -n '1s|db0/||p')
  # The first item is the series' own name.
  is "$(rdbfs get --json renamed.rdb "new:$name" | jq -r .value.data.base64 | base64 -d | tail -c +3 | head -c 4)" new:
  rdbfs convert renamed.rdb --rename new:= -o back.rdb
  rdbfs diff "$file" back.rdb
done
# Here ts1 is the source of another series.
rdbfs convert "$1/1.4.9_with_avg_ctx.rdb" --rename ts=series --no-compression -o linked.rdb
lacks linked.rdb ts1
lacks linked.rdb ts2
