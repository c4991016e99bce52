# shellcheck shell=bash
use_dump redis-7.2-module.rdb
rdbfs mount dump.rdb m
cd m/db0
module=$(basename "$(find .by-type/module/ -mindepth 1 -print -quit)")
cat "$module" > "$HOME/text"

overwrite() { cat "$HOME/text" > string; }
rename_over() { cp "$HOME/text" .scratch && mv .scratch string; }
rename_key_over() { cat "$HOME/text" > string.tmp && mv string.tmp string; }
remove_and_create() { install "$HOME/text" string; }
for replace in overwrite rename_over rename_key_over remove_and_create; do
  printf old > string
  $replace
  holds .type/string 'string\n'
  cmp string "$HOME/text"
done
