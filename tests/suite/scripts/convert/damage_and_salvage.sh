# shellcheck shell=bash
# usage: cut|zeros|noise|gap   Salvages a damaged copy of dump.rdb into out.rdb, and prints the report.

# 2048 bytes that look random, and are the same in each run.
noise() {
  for n in {1..64}; do
    echo "$n" | sha256sum | cut -c1-64
  done | tr a-f A-F | basenc -d --base16
}

cp dump.rdb bad.rdb
case $1 in
  cut) head -c 40000 dump.rdb > bad.rdb ;;
  zeros) dd if=/dev/zero of=bad.rdb bs=1 seek=30000 count=4096 conv=notrunc ;;
  noise) noise | dd of=bad.rdb bs=1 seek=50000 conv=notrunc ;;
  gap) cat <(head -c 20001 dump.rdb) <(tail -c +20501 dump.rdb) > bad.rdb ;;
  *) die "no such damage: $1" ;;
esac
exits 5 --salvage rdbfs convert bad.rdb -o refused.rdb
rdbfs convert --salvage bad.rdb --force -o out.rdb 2>&1
