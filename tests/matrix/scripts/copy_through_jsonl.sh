# shellcheck shell=bash
rdbfs export dump.rdb | rdbfs convert - -o copy.rdb
quietly rdbfs diff dump.rdb copy.rdb
