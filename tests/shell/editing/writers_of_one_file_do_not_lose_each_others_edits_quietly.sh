# shellcheck shell=bash
rdbfs mount -o max-overlay=1M dump.rdb m
cd m/db0

# An emptying is an edit once its own writer closes the file, although another still has it open.
exec 3>> counter
: > counter
says saved rdbfs save
says '"type":"string","value":""' rdbfs get --json ../../dump.rdb counter
exec 3>&-

# The other's close does not make it one: the output of a slow command may yet come.
exec 3>> session:42
exec 4> session:42
exec 3>&-
says 'nothing to save' rdbfs save
is "$(rdbfs get ../../dump.rdb session:42)" c2VjcmV0
printf late >&4
exec 4>&-
says saved rdbfs save
is "$(rdbfs get ../../dump.rdb session:42)" late

# other_writer CODE: appends to greeting, and closes it only when told to. It is not bash, which ignores a close that fails.
other_writer() {
  exiting "$1" python3 -c '
import os
fd = os.open("greeting", os.O_WRONLY | os.O_APPEND)
os.write(fd, b"!")
open("../../wrote", "w")
open("../../go").read()
os.close(fd)'
}
mkfifo ../../go

# refused_meanwhile TEXT SCRIPT CODE: SCRIPT fails between the other writer's write and its close, which ends with CODE.
refused_meanwhile() {
  rm -f ../../wrote
  other_writer "$3" &
  eventually '[[ -e ../../wrote ]]'
  refused "$1" "$2"
  : > ../../go
}

# A refused truncation has changed nothing, so the other edit stands.
refused_meanwhile 'too large' 'truncate -s 3G greeting' 0
wait $!
holds greeting 'Hello, world!'

# A write that is cut short ends the other edit too, and that is reported.
refused_meanwhile 'No space' 'head -c 2M /dev/zero >> greeting' 1
wait $!
exits 6 'by another process failed' rdbfs save
