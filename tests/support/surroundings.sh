# shellcheck shell=bash
# Sourced by the scripts in tests/shell/surroundings.

# The prelude's `exits` leaves the output here.
export -n said=

# shimmed VARIABLE=VALUE... COMMAND...: runs it with shim.c, which lists the variables.
shimmed() {
  [[ -e $HOME/shim.so ]] || cc -shared -fPIC -o "$HOME/shim.so" "$PROJECT/tests/support/shim.c" -ldl
  env LD_PRELOAD="$HOME/shim.so" "$@"
}

# bulky FILE MIB FIRST [FLAG...]: a dump with the key `first`, that many MiB of filler, and the key `last`.
bulky() {
  {
    printf '{"key":"first","type":"string","value":"%s"}\n' "$3"
    printf '{"key":"filler","type":"string","value":"%s"}\n' "$(head -c "$(($2 * 768))K" /dev/urandom | base64 -w0)"
    printf '{"key":"last","type":"string","value":"omega"}\n'
  } | rdbfs convert --force --no-compression "${@:4}" - -o "$1" 2> /dev/null
}

# overwrite FILE OLD NEW: changes the first OLD in place, to a text of the same length.
overwrite() {
  local found
  found=$(grep -aob -m1 -- "$2" "$1")
  printf %s "$3" | dd of="$1" bs=1 seek="${found%%:*}" conv=notrunc status=none
}

# twin FILE COPY KEY VALUE: a sound dump that differs in one value of the same length.
twin() {
  cp "$1" "$2"
  rdbfs mount "$2" twin 2> /dev/null
  printf %s "$4" > "twin/db0/$3"
  rdbfs unmount twin > /dev/null 2>&1
  is "$(stat -c %s "$2")" "$(stat -c %s "$1")"
}

as_user() { RDBFS_STATE_DIR=$PWD/state setpriv --reuid 1001 --regid 1001 --clear-groups "$@"; }
