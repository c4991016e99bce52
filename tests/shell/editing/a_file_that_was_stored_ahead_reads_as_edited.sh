# shellcheck shell=bash
written $'MSET a old b old c old d old e old f old new NEW\nHSET h x old y old'
rdbfs mount dump.rdb m
cd m/db0 || exit

# The content comes with the open, so the kernel has it before anything is read.
exec 3< a
is "$(fincore --noheadings --output PAGES a | xargs)" 1

# edited FILE EXPECTED SCRIPT: the edit shows through a descriptor that was open before it, and through a new one.
edited() {
  exec 3< "$1"
  bash -c "$3"
  is "$(cat <&3) $(cat "$1")" "$2 $2"
}
edited a NEW 'printf NEW > a'
edited b NEW 'sed s/old/NEW/ .json/b > ~/b.json; cat ~/b.json > .json/b'
edited c NEW 'cat .dump/new > .dump/c'
edited d NEW 'printf NEW > .decoded/d'
edited e o 'truncate -s 1 e'
edited f oldNEW 'printf NEW >> f'
edited h/x NEW 'printf NEW > .decoded/h/x'
edited a old 'rdbfs revert a'
exec 3<&-

chmod 6755 a
is "$(stat -c %a a)" 755
