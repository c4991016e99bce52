# shellcheck shell=bash
# isolated
# shellcheck source=tests/support/surroundings.sh
source "$PROJECT/tests/support/surroundings.sh"

private_system
mount -t tmpfs none /sys/fs
mkdir /sys/fs/selinux
touch /sys/fs/selinux/enforce

# The call is made to fail, so that it does not matter whether this kernel knows the labels.
traced=(strace -f -s 999 -e trace=mount -e inject=mount:error=EINVAL)
exits 3 'context=\"a:c1,c2\",rootcontext=\"b\"' "${traced[@]}" rdbfs mount -o 'sync,context="a:c1,c2",rootcontext=b' dump.rdb m
[[ $said != *MS_SYNCHRONOUS* ]]

add_user
says 'without context="a:c1,c2"' as_user rdbfs mount -o 'context="a:c1,c2"' dump.rdb m
as_user rdbfs unmount m
