# shellcheck shell=bash
# A private system in which the users 1001 and 1002 have a FUSE device and the program.
# It moves to home/, which holds dump.rdb and belongs to 1001.
source "$PROJECT/tests/support/private_system.sh"
mkdir bin home
mount -t tmpfs none bin
mknod -m 666 bin/fuse c 10 229
mount --bind bin/fuse /dev/fuse
cp "$(command -v rdbfs)" bin/
PATH=$PWD/bin:$PATH
mv dump.rdb home/
chown -R 1001:1001 home
cd home
printf 'one:x:1001:1001::/:/bin/sh\ntwo:x:1002:1002::/:/bin/sh\n' >> /etc/passwd

# as UID COMMAND...
as() { RDBFS_STATE_DIR=$PWD/state setpriv --reuid "$1" --regid "$1" --clear-groups "${@:2}"; }
