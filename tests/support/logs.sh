# shellcheck shell=bash
# Append-only files, from a server or made by hand.

# resp: each line of the input as a command of its words. A line that starts with # stays one.
resp() {
  LC_ALL=C awk '/^#/ { printf "%s\r\n", $0; next }
    { printf "*%d\r\n", NF; for (at = 1; at <= NF; at++) printf "$%d\r\n%s\r\n", length($at), $at }'
}

# log_of COMMANDS [DIR]: an AOF directory, aof by default, with dump.rdb as its base.
log_of() {
  local dir=${2:-aof}
  mkdir -p "$dir"
  cp dump.rdb "$dir/a.aof.1.base.rdb"
  resp <<< "$1" > "$dir/a.aof.1.incr.aof"
  printf 'file a.aof.1.base.rdb seq 1 type b\nfile a.aof.1.incr.aof seq 1 type i\n' > "$dir/a.aof.manifest"
}

# replays_as COMMANDS ARGUMENT...: a server finds in what `rdbfs convert` writes what it has after COMMANDS on dump.rdb.
replays_as() {
  says wrote rdbfs convert "${@:2}" --force -o replayed.rdb
  judged replayed.rdb dump.rdb "$1"
}
