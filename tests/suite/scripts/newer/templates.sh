# shellcheck shell=bash
written 'HSET packed id 1 name Ada
HSET plain id 2 name Bob
HSET other seven x
PEXPIREAT other 4102444800000
HSET inline b 3 aa y
HSET spelled f z
SELECT 1
HSET late late v' expected.rdb
# as_expected FILE [COMMANDS]
as_expected() {
  rdbfs convert "$1" --to redis-7.0 --force -o down.rdb
  judged down.rdb expected.rdb "${2:-}"
}

says 'will load it' rdbfs check --for redis-8.10 dump.rdb
exits 6 'does not read the format REDIS0015' rdbfs check --for redis-8.8 dump.rdb
as_expected dump.rdb
rdbfs export dump.rdb | rdbfs convert - --force -o imported.rdb
as_expected imported.rdb
gzip < dump.rdb | rdbfs convert - --salvage --force -o salvaged.rdb
as_expected salvaged.rdb
quietly rdbfs diff expected.rdb dump.rdb
is "$(rdbfs grep '^name$' dump.rdb | xargs)" 'db0/packed/name db0/plain/name'
says 'template that no key uses' rdbfs grep unused dump.rdb

# The second dump has another template 0, whose values must not get the first one's names.
exits 6 'second dump' rdbfs convert - --salvage --force -o joined.rdb < <(cat dump.rdb clashing.rdb)
printf 'REDIS0015\xf2\0\2\1a\1b\xfe\0\xfb\1\0\x20\5wrong\0\1x\1y\0\4good\1v\xff\0\0\0\0\0\0\0\0' > second.rdb
rdbfs convert - --salvage --on-clash first --force -o joined.rdb < <(head -c -9 dump.rdb; cat second.rdb)
exits 1 '' rdbfs ls joined.rdb --key wrong

# A conversion keeps the templates that are in use, and spells out a hash whose ID another input has taken.
rdbfs convert dump.rdb clashing.rdb --to redis-8.10 --force -o merged.rdb
says 'will load it' rdbfs check --for redis-8.10 merged.rdb
is "$(rdbfs info --json merged.rdb | jq .hash_templates)" 3
as_expected merged.rdb 'HSET clash own w'

is "$(rdbfs get --dump dump.rdb packed | head -c1 | od -An -tu1 | xargs)" 4
cp dump.rdb original.rdb
edits='HSET packed name Eve
HDEL plain id
RENAME other moved
COPY moved copy
PERSIST copy
SELECT 1
MOVE late 0'
for ending in 'rdbfs unmount m' 'crash; rdbfs recover dump.rdb' 'rdbfs save m; mv m/db0/moved m/db0/x; mv m/db0/x m/db0/moved; crash; rdbfs recover dump.rdb'; do
  cp original.rdb dump.rdb
  rdbfs mount dump.rdb m
  holds m/db0/inline/aa y
  printf Eve > m/db0/packed/name
  rm m/db0/plain/id
  mv m/db0/other m/db0/moved
  cp m/db0/.dump/moved m/db0/.dump/copy
  mv m/db1/late m/db0/late
  eval "$ending"
  says 'ok: REDIS0015' rdbfs check dump.rdb
  as_expected dump.rdb "$edits"
done
