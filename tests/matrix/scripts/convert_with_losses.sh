# shellcheck shell=bash
# usage: SERVER [OPTION...]   Prints what is lost.
rdbfs convert dump.rdb --to "$@" --lossy --force -o out.rdb 2>&1
