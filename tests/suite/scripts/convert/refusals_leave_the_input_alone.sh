# shellcheck shell=bash
exits 6 db0/tags rdbfs convert dump.rdb --rename ttl=tags -o out.rdb
exits 6 --force rdbfs convert dump.rdb -o dump.rdb
cp dump.rdb out.rdb
