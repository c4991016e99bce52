# shellcheck shell=bash
rdbfs export dump.rdb | rdbfs convert - --force -o copy.rdb
quietly rdbfs diff dump.rdb copy.rdb
