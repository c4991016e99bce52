# shellcheck shell=bash
rdbfs mount dump.rdb m
cd m/db0
for key in stream:*; do
  [[ $key == *max-id ]] || echo '{"k":"v"}' > "$key/99999999999999-0"
done
rm "stream:groups/$(in_order stream:groups | sed -n 1p)"
cd ../..
rdbfs unmount m
