# shellcheck shell=bash
# Sourced before each test script.
set -Eeuo pipefail
trap 'report_failure "exit code $? from $BASH_COMMAND"' ERR

# complain MESSAGE: prints it after the file and line of each call that led here, outermost first.
complain() {
  local frame file places=
  for ((frame = 1; frame < ${#BASH_SOURCE[@]}; frame++)); do
    file=${BASH_SOURCE[frame]}
    [[ $file == "${BASH_SOURCE[0]}" ]] || places="${file#"$PROJECT"}:${BASH_LINENO[frame - 1]}: $places"
  done
  echo "$places$*" >&2
}

# report_failure MESSAGE: bash drops the status of a substitution that is an argument, as in `is "$(command)" ''`.
# So a failure in any subshell is also written to $FAILURES, and the test fails unless that file stays empty.
report_failure() {
  complain "$@"
  if ((BASH_SUBSHELL > 0)); then complain "$@" 2>> "$FAILURES"; fi
}

die() { report_failure "$@"; exit 99; }

# exiting CODE COMMAND...: marks a failure inside a substitution as expected. The output passes through.
exiting() {
  local code=0
  "${@:2}" || code=$?
  [[ $code == "$1" ]] || die "${*:2} exited $code, not $1"
}

# is ACTUAL EXPECTED
is() { [[ $1 == "$2" ]] || die "expected [$2], got [$1]"; }

# holds FILE BYTES: the exact content; BYTES takes printf's escapes.
holds() { cmp -s "$1" <(printf %b "$2") || die "$1 should hold [$2], but holds [$(cat -A "$1" | head -c 300)]"; }

# says TEXT COMMAND...: it succeeds and prints TEXT.
says() { exits 0 "$@"; }

# exits CODE TEXT COMMAND...: CODE may be "nonzero". The output stays in $said.
exits() {
  local wanted=$1 text=$2 code=0
  shift 2
  # A function that is meant to fail may do so through `die`.
  [[ $wanted == 0 ]] || local FAILURES=/dev/null
  said=$("$@" 2>&1) || code=$?
  [[ $code == "$wanted" || ($wanted == nonzero && $code != 0) ]] || die "$* exited $code, not $wanted: $said"
  [[ $said == *"$text"* ]] || die "$* did not say [$text]: $said"
}

# also_said TEXT: the command of the last `exits`, `says` or `refused` printed this too.
also_said() { [[ $said == *"$1"* ]] || die "it did not say [$1]: $said"; }

# refused TEXT SCRIPT
refused() { exits nonzero "$1" bash -c "$2"; }

# invalid FILE LINE: writing the line to the file is refused as invalid.
invalid() { exits nonzero 'Invalid argument' bash -c 'echo "$2" > "$1"' bash "$1" "$2"; }

# quietly COMMAND...: it succeeds and prints nothing.
quietly() { says '' "$@"; is "$said" ''; }

# quiet_steps FUNCTION ARGUMENT...: each command of the function succeeds, and none prints anything.
# `quietly` would see only the last status, because bash suspends -e in a command whose status is tested.
quiet_steps() {
  local output
  output=$(mktemp "$HOME/output-XXXXXX")
  "$@" 2>&1 | tee "$output" >&2
  holds "$output" ''
}

# start_afresh: moves to a new directory with the sample as dump.rdb and its own state/, for the next round of a loop.
start_afresh() {
  cd "$(mktemp -d "$HOME/round-XXXXXX")"
  cp "$PROJECT/docs/sample.rdb" dump.rdb
  export RDBFS_STATE_DIR=$PWD/state
}

# use_dump NAME: starts from a dump of the corpus instead of the sample.
use_dump() { cat "$CORPUS/$1" > dump.rdb; }

# served FILE COMMANDS [COPY]: what a server that has loaded FILE answers to COMMANDS, one a line. COPY gets its dump.
served() {
  local dir server
  dir=$(mktemp -d "$HOME/server-XXXXXX")
  [[ -z $1 ]] || cp "$1" "$dir/dump.rdb"
  redis-server --port 0 --unixsocket "$dir/socket" --dir "$dir" --save '' --enable-debug-command yes > "$dir/log" &
  server=$!
  until [[ $(redis-cli -s "$dir/socket" ping 2> /dev/null) == PONG ]]; do
    kill -0 $server 2> /dev/null || die "a server refused $1: $(tail -5 "$dir/log")"
    sleep 0.01
  done
  redis-cli -s "$dir/socket" <<< "$2"
  kill $server
  wait $server || true
  [[ -z ${3:-} ]] || cp "$dir/dump.rdb" "$3"
}

# written COMMANDS [FILE]: has an empty server run COMMANDS, and keeps its dump as FILE or dump.rdb.
written() {
  served '' "$1"$'\nSAVE' "${2:-dump.rdb}" > "$HOME/replies"
  lacks "$HOME/replies" ERR
}

# judged SAVED ORIGINAL [COMMANDS]: a server finds in SAVED what it has after COMMANDS on ORIGINAL.
judged() {
  local actual expected
  actual=$(served "$1" 'DEBUG DIGEST')
  expected=$(served "$2" "${3:-PING}"$'\nDEBUG DIGEST' | tail -1)
  [[ $actual =~ ^[0-9a-f]{40}$ ]] || die "no digest of $1: $actual"
  [[ $actual == "$expected" ]] || die "$1 is not $2 after [${3:-}]: $(rdbfs diff "$2" "$1")"
}

names() { find "$1" -mindepth 1 -maxdepth 1 -printf '%f\n' | LC_ALL=C sort | paste -sd' '; }
# in_order DIR: its names without a leading dot, one a line, in the order in which the directory gives them.
in_order() { ls -U "$1"; }
fact() { rdbfs status --json "${2:-m}" | jq -r ".$1"; }

# repeated CHARACTER COUNT
repeated() { head -c "$2" /dev/zero | tr '\0' "$1"; }

not_mounted() { if mountpoint -q "$1"; then die "$1 is still mounted"; fi; }

# lacks FILE TEXT
lacks() { exits 1 '' grep -aqF -- "$2" "$1"; }

# eventually SCRIPT
eventually() {
  for _ in $(seq 600); do eval "$1" && return; sleep 0.05; done
  die "never true: $1"
}

gone() { eventually "[[ ! -e /proc/$1 ]] || grep -qs '^State:.Z' /proc/$1/status"; }

# crash [DIR]: kills the mount's process, and clears away the dead mount.
crash() {
  local pid
  pid=$(fact pid "${1:-m}")
  kill -9 "$pid"
  gone "$pid"
  exits 3 'is gone' rdbfs unmount "${1:-m}"
}

# stop [DIR]: ends the mount's process as a shutdown does.
stop() {
  local pid
  pid=$(fact pid "${1:-m}")
  kill "$pid"
  gone "$pid"
}

# as_sample FILE [COMMANDS]: a server finds in FILE what it has after COMMANDS on the sample.
as_sample() { judged "$1" "$PROJECT/docs/sample.rdb" "${2:-}"; }

# unmount_after_refusal [DIR]: a refusal that its author may have missed fails the first unmount.
unmount_after_refusal() { rdbfs unmount "${1:-m}" || exits 0 '' rdbfs unmount "${1:-m}"; }

# large_dump FILE [FILLER] [OPTION...]: 70,000 keys of 1 kB, which is enough for an index in the cache.
large_dump() {
  seq 70000 | sed "s/.*/{\"key\":\"key:&\",\"type\":\"string\",\"value\":\"& $(repeated "${2:-x}" 1000)\"}/" |
    rdbfs convert - --force --no-compression "${@:3}" -o "$1" 2> /dev/null
}

# reading COMMAND...: it gives an answer, which may be "no match". Its output goes to the file `output`, and $bytes_read
# says how much it read, from any file.
reading() {
  local code
  # In a subshell, so that no earlier child's reads are counted when it ends.
  read -r code bytes_read < <(
    code=0
    read -r _ before < "/proc/$BASHPID/io"
    "$@" > output || code=$?
    read -r _ after < "/proc/$BASHPID/io"
    echo $code $((after - before))
  )
  ((code <= 1)) || die "$* exited $code"
}

# reads_under MIB COMMAND...
reads_under() {
  reading "${@:2}"
  ((bytes_read < $1 << 20)) || die "${*:2} read $bytes_read bytes"
}

reads_little() { reads_under 1 "$@"; }

reads_much() {
  reading "$@"
  ((bytes_read > 32 << 20)) || die "$* read only $bytes_read bytes"
}

# mount_has_read [DIR]: how much the mount's process has read so far.
mount_has_read() { awk '/^rchar/ { print $2 }' "/proc/$(fact pid "${1:-m}")/io"; }

# flip FILE OFFSET: changes one byte in place.
flip() {
  local byte
  byte=$(od -An -tu1 -j"$2" -N1 "$1")
  printf %b "\\0$(printf %o $((byte ^ 1)))" | dd of="$1" bs=1 seek="$2" conv=notrunc status=none
}

# dump_of DIR [FILE]: writes FILE or dump.rdb, with a string key for each file of DIR.
dump_of() {
  local file
  for file in "$1"/*; do
    printf '{"key":"%s","type":"string","value":{"base64":"' "${file##*/}"
    base64 -w0 "$file"
    echo '"}}'
  done | rdbfs convert - --force -o "${2:-dump.rdb}" 2> /dev/null
}

codec_of() { getfattr --only-values -n user.rdb.codec "$1"; }

# recipe TITLE: prints the commands under that heading of the recipes.
recipe() { awk -v title="## $1" '/^## / { on = $0 == title } /^```/ { code = !code; next } on && code' "$PROJECT/docs/recipes.md"; }

# numbered_dump FILE FIRST LAST [TEXT]: writes the string keys key:FIRST to key:LAST, whose values are TEXT and the number.
numbered_dump() {
  seq "$2" "$3" | sed "s/.*/{\"key\":\"key:&\",\"type\":\"string\",\"value\":\"${4:-value} &\"}/" |
    rdbfs convert - --force -o "$1" 2> /dev/null
}

# run_from_copy DIR: copies rdbfs into DIR and runs it from there, for a script that cannot reach the build directory.
run_from_copy() {
  cp "$(command -v rdbfs)" "$1"/
  PATH=$PWD/$1:$PATH
}

# private_system: lets an isolated script change /usr/sbin, /etc and /run without touching the machine's.
private_system() {
  local dir layer
  # Only in a pid namespace of its own is the script's shell the first process.
  [[ $$ == 1 ]] || die 'this script needs the line "# isolated"'
  mkdir layers
  mount -t tmpfs none layers
  mount -t tmpfs none /run
  for dir in /usr/sbin /etc; do
    layer=$PWD/layers$dir
    mkdir -p "$layer"/{upper,work}
    mount -t overlay none -o "lowerdir=$dir,upperdir=$layer/upper,workdir=$layer/work" "$dir"
  done
}

# add_user: gives the user 1001 a FUSE device, the program, and the dump in home/, and moves there.
# Call private_system first, because this changes /etc/passwd.
add_user() {
  mkdir bin home
  mount -t tmpfs none bin
  mknod -m 666 bin/fuse c 10 229
  mount --bind bin/fuse /dev/fuse
  run_from_copy bin
  echo 'one:x:1001:1001::/:/bin/sh' >> /etc/passwd
  mv dump.rdb home/
  chown -R 1001:1001 home
  cd home || return
}
