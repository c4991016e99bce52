# shellcheck shell=bash
# Sourced before each test script.
set -Eeuo pipefail
trap 'echo "failed at line $LINENO: $BASH_COMMAND" >&2' ERR

die() { echo "line ${BASH_LINENO[-1]}: $*" >&2; exit 99; }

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
  said=$("$@" 2>&1) || code=$?
  [[ $code == "$wanted" || ($wanted == nonzero && $code != 0) ]] || die "$* exited $code, not $wanted: $said"
  [[ $said == *"$text"* ]] || die "$* did not say [$text]: $said"
}

# refused TEXT SCRIPT
refused() { exits nonzero "$1" bash -c "$2"; }

# quietly COMMAND...: it succeeds and prints nothing.
quietly() { says '' "$@"; is "$said" ''; }

# use_dump NAME: starts from a dump of the corpus instead of the sample.
use_dump() { cat "$CORPUS/$1" > dump.rdb; }

# served FILE COMMANDS: what a server that has loaded FILE answers to COMMANDS, one a line.
served() {
  local dir server
  dir=$(mktemp -d "$HOME/server-XXXXXX")
  cp "$1" "$dir/dump.rdb"
  redis-server --port 0 --unixsocket "$dir/socket" --dir "$dir" --save '' --enable-debug-command yes > "$dir/log" &
  server=$!
  until [[ $(redis-cli -s "$dir/socket" ping 2> /dev/null) == PONG ]]; do
    kill -0 $server 2> /dev/null || die "a server refused $1: $(tail -5 "$dir/log")"
    sleep 0.01
  done
  redis-cli -s "$dir/socket" <<< "$2"
  kill $server
  wait $server || true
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
fact() { rdbfs status --json "${2:-m}" | jq -r ".$1"; }

# eventually SCRIPT
eventually() {
  for _ in $(seq 600); do eval "$1" && return; sleep 0.05; done
  die "never true: $1"
}

gone() { eventually "[[ ! -e /proc/$1 ]] || grep -qs '^State:.Z' /proc/$1/status"; }
