# shellcheck shell=bash
# isolated
# shellcheck source=tests/support/surroundings.sh
source "$PROJECT/tests/support/surroundings.sh"

private_system
mkdir m
label='"system_u:object_r:tmp_t:s0:c127,c456"'
options=defaults,async,atime,noatime,auto,noauto,dev,nodev,diratime,nodiratime,dirsync,exec,iversion,noiversion
options+=,nomand,mand,_netdev,nofail,relatime,norelatime,strictatime,nostrictatime,nolazytime,lazytime,suid,nosuid
options+=,loud,silent,nouser,sync,nosymfollow,x-note=\"a,b\",X-note,comment=c
options+=,context=$label,fscontext=$label,defcontext=a:b:c,rootcontext=$label,noexec,pad=2

check() {
  holds m/db0/queue/00 resize-image
  flags=,$(findmnt -no OPTIONS m),
  [[ $flags == *,noexec,* ]]
  [[ $flags == *,nosymfollow,* ]]
  [[ $flags == *,lazytime,* ]]
  [[ $flags == *,nosuid,nodev,* ]]
  [[ $flags != *,sync,* ]]
  rdbfs unmount m
}

rdbfs mount -o "$options" dump.rdb m
check
rdbfs install-helpers
/sbin/mount.rdbfs dump.rdb m -o "$options"
check
mount -t rdbfs -o "$options" dump.rdb m
check
exits 2 'takes a label' rdbfs mount -o 'context="a,b' dump.rdb m
exits 2 'cannot be remounted' rdbfs mount -o remount dump.rdb m

add_user
says 'without nosymfollow' as_user rdbfs mount -o "$options" dump.rdb m
says resize-image as_user cat m/db0/queue/00
as_user rdbfs unmount m
