# shellcheck shell=bash
cp "$PROJECT"/tests/released/* .
rdbfs recover --dump base.rdb version-1.rescue
quietly rdbfs diff base.rdb edited.rdb
rdbfs convert version-1.jsonl --force -o imported.rdb
quietly rdbfs diff imported.rdb edited.rdb
rdbfs convert version-2.jsonl --force -o imported.rdb
rdbfs export imported.rdb | cmp - version-2.jsonl

# A journal serves both the original and the save that it notes.
for dump in base.rdb saved-2.rdb; do
  cp "$PROJECT"/tests/released/{"$dump",version-2.rescue} .
  rdbfs recover --dump "$dump" version-2.rescue
  quietly rdbfs diff "$dump" edited-2.rdb
done

# Version 0.1.0 edited the snapshot inside an AOF. Those edits go to a copy, which keeps the commands.
exits 3 --output rdbfs recover --dump version-2-preamble.aof version-2-preamble.rescue
rdbfs recover --dump version-2-preamble.aof --output copy.aof version-2-preamble.rescue
is "$(rdbfs get copy.aof new) $(rdbfs get copy.aof greeting)" 'edited fresh'
