# shellcheck shell=bash
sed -i s/1/one/ s/1-0
echo '{"b":"2"}' > s/2-0
# Servers disagree on the back-length of a value of this size.
printf '{"big":"%s"}' "$(repeated x 16378)" > s/4-0

invalid s/5-0 '{}'
invalid s/5-0 '{a:1}'
invalid s/0-0 '{"a":1}'
invalid s/.stream '{"last_id":"2-0"}'
invalid s/.stream '{"groups":[{"name":"g","pending":[{"id":"1-0"}]}]}'
says 'has no owner' rdbfs status
