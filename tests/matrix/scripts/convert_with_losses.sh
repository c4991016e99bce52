# shellcheck shell=bash
# usage: SERVER [OPTION...]   Prints what is lost.
rdbfs convert dump.rdb --to "$@" --lossy -o out.rdb 2>&1
