# shellcheck shell=bash
echo '{"key":"a\u202eb\u2066c","type":"hash","value":{"f\u202e":"v"}}' | rdbfs convert - --force -o dump.rdb
on_terminal() { script -qec "$1" /dev/null || true; }
for command in ls 'ls -l' 'grep v' report export 'export --format csv' 'report --json' "diff $PROJECT/docs/sample.rdb" \
  'convert dump.rdb --force -o out.rdb' "get --key a\\*" "get --json --key a\\*"; do
  on_terminal "rdbfs $command dump.rdb" > shown
  lacks shown $'\u202e'
  lacks shown $'\u2066'
  grep -qiE '202e' shown || die "$command shows no escape: $(cat shown)"
done
rdbfs report --html dump.rdb > page.html
lacks page.html $'\u202e'
is "$(rdbfs ls dump.rdb)" $'db0/a\u202eb\u2066c'
