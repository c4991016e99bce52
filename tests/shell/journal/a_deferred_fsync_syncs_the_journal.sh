# shellcheck shell=bash
# traced OPTIONS COMMAND: the files that the mount syncs during the command.
traced() {
  local tracer
  rdbfs mount -o "$1" dump.rdb m
  : > attached
  strace -f -y -e trace=fsync,fdatasync -o trace -p "$(fact pid)" 2> attached &
  tracer=$!
  eventually 'grep -q attached attached'
  eval "$2"
  kill $tracer
  wait $tracer || true
  cat trace
  is "$(fact saves)" 0
  rdbfs unmount --discard m
}

says '.journal>' traced fsync=defer 'printf 1 | dd of=m/db0/a conv=fsync status=none'
also_said '/state>'
says '.journal>' traced sync 'rm m/db0/counter'
traced rw 'printf 1 > m/db0/a' > synced
lacks synced sync
