# shellcheck shell=bash
overwrite() { cat "$CORPUS/redis-7.0-lru.rdb" > dump.rdb; }
shorten() { truncate -s 50 dump.rdb; }
change_a_word() { sed s/world/earth/ original | dd of=dump.rdb conv=notrunc; }

for change in overwrite shorten change_a_word; do
  start_afresh
  cp dump.rdb original
  rdbfs mount dump.rdb m
  printf Ada > m/db0/user:1/name
  rm m/db0/counter
  mv m/db0/tags m/db0/labels
  printf n > m/db0/new
  # The clock for file times must tick first.
  sleep 0.02
  "$change"
  cp dump.rdb theirs

  refused 'Input/output error' 'cat m/db0/greeting'
  holds m/db0/new n
  exits nonzero 'rdbfs recover' rdbfs unmount --force m
  cmp dump.rdb theirs
  rdbfs unmount --discard m

  exits nonzero --dump rdbfs recover state/*.rescue
  rdbfs recover --dump original state/*.rescue
  exits 1 '' rdbfs diff "$PROJECT/docs/sample.rdb" original
  is "$(sort <<< "$said" | xargs)" '+ db0/labels + db0/new - db0/counter - db0/tags ~ db0/user:1/name'
done
