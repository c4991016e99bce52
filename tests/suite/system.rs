//! The system's own `mount` and `umount`, and users other than root. All of it runs in a mount namespace.

use crate::support::Sandbox;

/// Lets the script change `/usr/sbin`, `/etc` and `/run` without touching the machine's.
const PRIVATE_SYSTEM: &str = r#"mkdir layers; mount -t tmpfs none layers; mount -t tmpfs none /run
    for dir in /usr/sbin /etc; do mkdir -p layers/$dir/{upper,work}; mount -t overlay none -o lowerdir=$dir,upperdir=$PWD/layers/$dir/upper,workdir=$PWD/layers/$dir/work $dir; done
    rm -f /etc/filesystems; mkdir m
"#;

/// Gives the users 1001 and 1002 a FUSE device and the program.
const USERS: &str = r#"mkdir bin home; mount -t tmpfs none bin; mknod -m 666 bin/fuse c 10 229; mount --bind bin/fuse /dev/fuse
    cp "$(command -v rdbfs)" bin/; PATH=$PWD/bin:$PATH; mv dump.rdb home/; chown -R 1001:1001 home; cd home
    printf 'one:x:1001:1001::/:/bin/sh\ntwo:x:1002:1002::/:/bin/sh\n' >> /etc/passwd
    as() { RDBFS_STATE_DIR=$PWD/state setpriv --reuid $1 --regid $1 --clear-groups "${@:2}"; }
"#;

fn isolated(parts: &[&str]) {
    Sandbox::new().sh_isolated(&[&[PRIVATE_SYSTEM], parts].concat().concat());
}

#[test]
fn mount_and_umount_work_after_the_install() {
    isolated(&[
        r#"says /sbin/mount.rdbfs rdbfs install-helpers; [[ $said == *umount.rdbfs* && $said == */etc/filesystems* ]]
        echo "$PWD/dump.rdb $PWD/m rdbfs noauto,pad=2,x-note=1 0 0" > /etc/fstab; cp "$CORPUS/redis-7.0-all.rdb" larger.rdb
        round() { printf %s "$2" > m/db0/greeting; umount m && cp $1 copy; is "$(rdbfs get copy greeting)" "$2"; ! mountpoint -q m || die mounted; }
        mount -t rdbfs dump.rdb m; round dump.rdb typed
        mount m; holds m/db0/queue/00 resize-image; round dump.rdb fstab
        mount dump.rdb m; round dump.rdb bare
        mount larger.rdb m; round larger.rdb 'bare, by a loop device'
        mount -o ro larger.rdb m; refused Read-only 'touch m/db0/k'; umount m
        rdbfs mount dump.rdb m; round dump.rdb direct
        head -c 100k /dev/zero > other.img; refused 'not an RDB file' 'mount other.img m'
        says 'removed /etc/filesystems' rdbfs uninstall-helpers; is "$(ls /sbin | grep -c rdbfs)" 0
        printf 'ext4\n*\n' > /etc/filesystems; rdbfs install-helpers; holds /etc/filesystems 'ext4\nrdbfs\n*\n'
        rdbfs uninstall-helpers; holds /etc/filesystems 'ext4\n*\n'"#,
    ]);
}

#[test]
fn umount_fails_and_stays_mounted_if_the_save_fails() {
    isolated(&[r#"rdbfs install-helpers; mkdir disk; mount -t tmpfs -o size=64k none disk; cp dump.rdb disk/
        mount -t rdbfs disk/dump.rdb m; head -c 1M /dev/urandom > m/db0/big
        exits 3 'No space left' umount m; is "$(stat -c %s m/db0/big)" 1048576
        mount -o remount,size=4m disk; umount m; is "$(rdbfs get disk/dump.rdb big | wc -c)" 1048576"#]);
}

#[test]
fn another_user_mounts_through_fusermount3() {
    isolated(&[
        USERS,
        r#"as 1001 rdbfs mount dump.rdb m; is "$(as 1001 stat -c %u m/db0/greeting)" 1001
        as 1001 bash -c 'sed -i s/Grace/Ada/ m/db0/user:1/name; cp -a m/db0/queue m/db0/copy; echo +1h > m/db0/.expires/copy'
        exits nonzero 'Permission denied' as 1002 cat m/db0/greeting; exits 3 'another user' as 1002 rdbfs status m
        as 1001 rdbfs unmount m; is "$(rdbfs get dump.rdb user:1 name) $(stat -c %u dump.rdb)" 'Ada 1001'
        rdbfs install-helpers; as 1001 rdbfs mount dump.rdb m; as 1001 bash -c 'printf x > m/db0/k; umount m'; is "$(rdbfs get dump.rdb k)" x
        exits 3 'install the package fuse3' as 1001 env PATH=/nowhere "$(command -v rdbfs)" mount dump.rdb m"#,
    ]);
}

#[test]
fn a_mount_that_could_not_save_is_read_only_and_says_why() {
    isolated(&[
        USERS,
        r#"try() { says "$2" as 1001 rdbfs mount $1 m; exits nonzero Read-only as 1001 touch m/db0/k; as 1001 rdbfs unmount m; }
        cp dump.rdb ../locked.rdb; try ../locked.rdb 'is not writable'
        cp dump.rdb theirs.rdb; chmod 666 theirs.rdb; try theirs.rdb 'could not keep the owner'
        as 1001 rdbfs mount --output mine.rdb ../locked.rdb m; as 1001 touch m/db0/k; as 1001 rdbfs unmount m; says db0/k rdbfs ls mine.rdb"#,
    ]);
}

#[test]
fn another_user_reads_no_more_than_the_dump_allows() {
    isolated(&[
        USERS,
        r#"chmod 600 dump.rdb; rdbfs mount dump.rdb m; echo secret > m/db0/secret-name; rdbfs save --to copy.rdb m
        is "$(as 1001 cat m/db0/greeting)" 'Hello, world'
        for path in m/db0/greeting m/db0/secret-name m/.rdbfs/changes copy.rdb "$(fact log)"; do exits 1 'Permission denied' as 1002 cat $path; done
        socket=$(grep -o '@rdbfs/.*' /proc/net/unix | head -1)
        ask='import socket, sys; s = socket.socket(socket.AF_UNIX); s.connect("\0" + sys.argv[1][1:]); print(s.recv(99))'
        says Hello /usr/bin/python3 -c "$ask" $socket; is "$(as 1002 /usr/bin/python3 -c "$ask" $socket)" "b''"
        rdbfs unmount m; chmod 644 dump.rdb; rdbfs mount dump.rdb m
        is "$(as 1002 cat m/db0/counter)" 41; exits 1 'Permission denied' as 1002 rm -f m/db0/counter"#,
    ]);
}
