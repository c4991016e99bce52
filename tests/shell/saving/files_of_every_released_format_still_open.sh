# shellcheck shell=bash
cp "$PROJECT"/tests/released/* .
rdbfs recover --dump base.rdb version-1.rescue
quietly rdbfs diff base.rdb edited.rdb
rdbfs convert version-1.jsonl -o imported.rdb
quietly rdbfs diff imported.rdb edited.rdb
