# shellcheck shell=bash
rdbfs export dump.rdb | jq 'if .type == "hash" then .value.mail = "hidden" else . end' | rdbfs convert - -o out.rdb
