# shellcheck shell=bash
# shellcheck source=tests/support/logs.sh
source "$PROJECT/tests/support/logs.sh"
log_of $'SET a 1\nb840fc02d524045429941cc15f59e41c\nJSON.SET doc $ {}\nEVAL script 0\nSET b 1'
is "$(rdbfs log --destructive aof 2>&1 | awk '{ print $1 }' | xargs)" '2 4'
is "$(rdbfs log --key a aof 2>&1 | awk '{ print $1 }' | xargs)" '1 2 4'
