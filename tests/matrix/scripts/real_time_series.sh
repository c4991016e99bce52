# shellcheck shell=bash
files=("$1"/*.rdb)
is ${#files[@]} 3
for file in "${files[@]}"; do
  rdbfs convert "$file" --rename =new: --force -o renamed.rdb
  name=$(rdbfs ls "$file" | sed -n '1s|db0/||p')
  # The first item is the series' own name.
  rdbfs get --json renamed.rdb "new:$name" | jq -r .value.data.base64 | base64 -d > value
  is "$(head -c 6 value | tail -c 4)" new:
  rdbfs convert renamed.rdb --rename new:= --force -o back.rdb
  rdbfs diff "$file" back.rdb
done
# Here ts1 is the source of another series.
rdbfs convert "$1/1.4.9_with_avg_ctx.rdb" --rename ts=series --no-compression --force -o linked.rdb
lacks linked.rdb ts1
lacks linked.rdb ts2

is "$(rdbfs get --decode "$1/1.4.9_with_avg_ctx.rdb" ts1 | jq -c '[.samples, .rules[0].destination]')" '[[[100,3],[120,5]],"ts2"]'
# These hold the same samples, the one plainly and the other packed.
exits 1 'differ as stored' rdbfs diff "$1/1.0.3.rdb" "$1/1.4.9.rdb"
rdbfs mount -o ro "$1/1.0.3.rdb" plain
rdbfs mount -o ro "$1/1.4.9.rdb" packed
samples() { jq -c '[.labels, .samples]' "$1"/db0/.decoded/*; }
samples plain > expected
is "$(wc -l < expected)" 200
cmp expected <(samples packed)
says db0/ rdbfs grep --decode '\[2678400000,28.436\]' "$1/1.4.9.rdb"

# In a log, a write to the source also changes the other.
{ cat "$1/1.4.9_with_avg_ctx.rdb"; printf '*4\r\n$6\r\nTS.ADD\r\n$3\r\nts1\r\n$3\r\n999\r\n$1\r\n1\r\n'; } > series.aof
exits 6 'is unknown, as command 1' rdbfs get --replay series.aof ts2
# shellcheck source=tests/support/logs.sh
source "$PROJECT/tests/support/logs.sh"
{ cat "$1/1.4.9_with_avg_ctx.rdb"; resp <<< $'RENAME ts1 between\nRENAME between moved\nTS.ADD moved 99999999 1'; } > series.aof
exits 6 'is unknown, as command 3' rdbfs get --replay series.aof ts2
