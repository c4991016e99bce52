# shellcheck shell=bash
# usage: json|dump|cp   Copies the keys of dump.rdb to copy.rdb, from one mount to another.

# through VIEW
through() {
  local db
  for db in m/db*; do
    mkdir "n/${db#m/}"
    cp "$db/$1"/* "n/${db#m/}/$1/"
  done
}

rdbfs convert dump.rdb --key nothing --force -o copy.rdb
rdbfs mount -o ro dump.rdb m
rdbfs mount copy.rdb n
case $1 in
  json) through .json ;;
  dump)
    through .dump
    # A payload has no expiry.
    for file in m/db*/.expires/*; do
      cp "$file" "n/${file#m/}"
    done
    ;;
  cp) cp -a m/db* n/ ;;
  *) die "no such way to copy: $1" ;;
esac
rdbfs unmount n
rdbfs unmount m
