# shellcheck shell=bash
echo '{"key":"h","type":"hash","value":{"dead":1,"live":2},"field_expires":{"dead":5}}' | rdbfs convert - --force -o dump.rdb
is "$(rdbfs get dump.rdb h | xargs)" 'dead=1 live=2'
is "$(rdbfs get --expired=hide dump.rdb h)" live=2
for how in '--to redis-6.2' --expired=hide '--drop --expired'; do
  read -ra options <<< "$how"
  rdbfs convert dump.rdb "${options[@]}" --force -o out.rdb
  is "$(rdbfs get out.rdb h)" live=2
done
rdbfs convert dump.rdb --clear-expiries --force -o out.rdb
is "$(rdbfs get --json out.rdb h | jq -c '[.value, .field_expires]')" '[{"dead":"1","live":"2"},null]'
