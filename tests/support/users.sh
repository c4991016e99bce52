# shellcheck shell=bash
# A private system in which the users 1001 and 1002 have a FUSE device and the program.
# It moves to home/, which holds dump.rdb and belongs to 1001.
source "$PROJECT/tests/support/private_system.sh"
add_user
echo 'two:x:1002:1002::/:/bin/sh' >> /etc/passwd

# as UID COMMAND...
as() { RDBFS_STATE_DIR=$PWD/state setpriv --reuid "$1" --regid "$1" --clear-groups "${@:2}"; }
