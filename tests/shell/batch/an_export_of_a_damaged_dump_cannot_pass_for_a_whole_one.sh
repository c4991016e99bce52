# shellcheck shell=bash
head -c 300 dump.rdb > cut.rdb
exits 5 truncated bash -c 'rdbfs export cut.rdb > part.jsonl'
exits 5 'not valid JSON' rdbfs convert part.jsonl -o out.rdb
