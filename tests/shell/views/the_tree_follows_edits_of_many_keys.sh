# shellcheck shell=bash
# Enough names for several sorted batches, with segments that sort before and after the slash between them.
awk 'BEGIN {
  for (i = 0; i < 9000; i++) {
    name = "a" substr("-0", i % 3 + 1, 1) ":" i % 70 (i % 11 ? ":" i : "") (i % 5 ? "" : ":x")
    if (!seen[name]++) print name
  }
  for (i = 0; i < 40; i++) long = long ":" sprintf("%0200d", i)
  for (i = 0; i < 7000; i++) print "long:" i * 7919 % 7001 long
}' | sed 's/.*/{"key":"&","type":"string","value":"v"}/' | rdbfs convert - -o many.rdb
rdbfs mount many.rdb m
agrees() {
  cmp <(cd m/db0/.tree && find . -path ./long -prune -o -type l -printf '%P\n' | sed 's,/%self$,,; y,/,:,' | sort) \
    <(find m/db0 -mindepth 1 -maxdepth 1 ! -name 'long:*' -printf '%P\n' | sort)
  is "$(find m/db0/.tree -path '*/long' -prune -o -type d -empty -print)" ''
}
printf early > m/db0/a:before:the:first:look
agrees
is "$(find m/db0/.tree/long -mindepth 1 -maxdepth 1 | sort -u | wc -l)" 7000

read_so_far=$(mount_has_read)
rm m/db0/a-:3:* m/db0/a0:4:*
mv m/db0/a:2:2 m/db0/a-:3:moved
for i in {1..300}; do printf new > "m/db0/a:new$i:x"; done
printf new > m/db0/a
holds m/db0/.tree/a/%self new
holds m/db0/.tree/a/new7/x new
is "$(cd m/db0/.tree/a/new7 && cd -P .. && basename "$(pwd -P)")" a
# Sorting again would read all the long names, several times.
(($(mount_has_read) - read_so_far < 40 << 20))
agrees
# A directory lasts until the last of a long run of keys has gone.
mapfile -t run < <(find m/db0 -maxdepth 1 -name 'a0:*' | LC_ALL=C sort)
rm "${run[@]:0:1000}"
agrees
rm "${run[@]:1000}"
agrees
rdbfs revert m
agrees
