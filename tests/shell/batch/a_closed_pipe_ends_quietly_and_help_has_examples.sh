# shellcheck shell=bash
use_dump redis-8.8-all.rdb
for command in export 'export --format resp' 'grep .' ls report info 'convert -o -'; do
  quietly bash -o pipefail -c "(sleep 0.1; rdbfs $command dump.rdb) | true"
done
exits 3 'No space left' bash -c 'rdbfs export dump.rdb > /dev/full'

says Examples: rdbfs --help
commands=$(awk '/^  [a-z-]+  / && $1 != "help" && $1 != "rdbfs" {print $1}' <<< "$said")
[[ $commands == *unmount* ]]
for command in $commands; do
  says Examples: rdbfs "$command" --help
done
exits 2 'similar subcommand' rdbfs chek dump.rdb
says _rdbfs rdbfs completions bash
