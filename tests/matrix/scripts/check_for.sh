# shellcheck shell=bash
# usage: SERVER DUMP   Prints the exit code of the check, and leaves its words in the file verdict.
code=0
rdbfs check --for "$1" "$2" > verdict 2>&1 || code=$?
echo "$code"
