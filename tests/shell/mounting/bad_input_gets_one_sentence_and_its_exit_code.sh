# shellcheck shell=bash
# not_mountable CODE TEXT FILE
not_mountable() {
  exits "$1" "$2" rdbfs mount "$3" m
  is "$(wc -l <<< "$said")" 1
  # Advice follows a semicolon.
  also_said '; '
  [[ ! -e m ]]
}

not_mountable 3 'No such file' missing.rdb
: > empty.rdb
not_mountable 4 empty empty.rdb
echo 'just some text' > text.rdb
not_mountable 4 'not an RDB file' text.rdb
printf 'REDIS0016\xff' > new.rdb
not_mountable 4 'REDIS0016, is too new' new.rdb
printf 'VALKEY082\xff' > new.rdb
not_mountable 4 'too new' new.rdb
at=$(grep -abo 'Hello' dump.rdb | cut -d: -f1)
head -c $((at + 3)) dump.rdb > cut.rdb
not_mountable 5 "byte $at, key \"greeting\": the data is truncated" cut.rdb
sed s/Hello/Jello/ dump.rdb > sum.rdb
not_mountable 5 'wrong checksum' sum.rdb

exits 2 'not an option' rdbfs mount -o nonsense dump.rdb m
exits 2 'raw or text' rdbfs mount -o newline=maybe dump.rdb m
exits 2 'would hide' rdbfs mount dump.rdb .
exits 2 'not in an rdbfs mount' rdbfs status /
