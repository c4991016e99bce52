//! Real tools on a real mount, with a real server as the judge.

use crate::editing::CLASSIC;
use crate::script;
use crate::support::described::assert_same;
use crate::support::{Release, Sandbox};

/// Each tool changes the 1 in a string, a hash field, a list item and a score to a 2. `edit FILE` must be silent.
#[track_caller]
fn edits_every_kind_of_file(edit: &str) {
    let setup = format!("{CLASSIC}\nSET ttl 10 KEEPTTL\nHSET user:1 name 10\nLSET queue 2 10\nZADD scores 10 bob");
    let script = format!(
        "edit() {{ {edit}\n}}\nfor file in ttl user:1/name queue/2 scores/bob; do quietly edit $file; done; is \"$(find . -name '*~' -delete -o -name '.*.*' -print)\" ''"
    );
    Release::debian().judge(
        &setup,
        "",
        &script,
        "SET ttl 20 KEEPTTL\nHSET user:1 name 20\nLSET queue 2 20\nZADD scores 20 bob",
    );
}

macro_rules! tools {
    ($($name:ident: $edit:expr,)*) => {
        $(#[test]
        fn $name() {
            edits_every_kind_of_file($edit);
        })*
    };
}

tools! {
    redirection: "echo 20 > $1",
    appending: "printf 2 > $1; truncate -s 1 $1; [[ $1 == scores/* ]] && echo 20 > $1 || printf 0 >> $1",
    tee: "echo 20 | tee $1 > /dev/null",
    dd: "printf 2 | dd of=$1 conv=notrunc status=none",
    sed: "sed -i s/1/2/ $1",
    sed_with_backup: "sed -i~ s/1/2/ $1",
    perl: "perl -pi -e s/1/2/ $1",
    sponge: "sed s/1/2/ $1 | sponge $1",
    vim: "vim -u NONE -i NONE -N -es -c 'set backupskip= updatecount=200 swapfile' -c s/1/2/ -c wq $1",
    vim_with_backup_by_rename: "vim -u NONE -i NONE -N -es -c 'set backupskip= backup backupcopy=no' -c s/1/2/ -c wq $1",
    vim_with_its_probe: "vim -u NONE -i NONE -N -es -c 'set backupskip= backupcopy=auto' -c s/1/2/ -c wq $1",
    nano: "python3 $PROJECT/tests/support/type-into.py $'\\x042\\x0f\\r\\x18' nano --ignorercfiles --locking $1",
    emacs: "emacs -Q --batch $1 --eval '(let ((inhibit-message t) (make-backup-files t) (backup-inhibited nil)) (delete-char 1) (insert \"2\") (save-buffer))'",
    install: "printf 20 > $top/new; install $top/new $1",
    mv_from_another_disk: "printf 20 > $top/new; mv $top/new $1",
    cp: "printf 20 > $top/new; cp -a $top/new $1",
    rsync: "printf 20 > $top/new; rsync -aI $top/new ./$1",
    temporary_file_sync_and_rename: "python3 -c 'import os, sys, tempfile; fd, name = tempfile.mkstemp(dir=os.path.dirname(sys.argv[1]) or \".\"); os.write(fd, b\"20\"); os.fsync(fd); os.close(fd); os.rename(name, sys.argv[1])' $1",
    shared_mapping: "python3 -c 'import mmap, sys; file = open(sys.argv[1], \"r+b\"); pages = mmap.mmap(file.fileno(), 0); assert pages[:2] == b\"10\"; file.close(); pages[0] = 50; pages.close()' $1",
}

#[test]
fn a_named_backup_leaves_the_expiry_on_both() {
    Release::debian().judge(CLASSIC, "", "sed -i.bak s/v/w/ ttl", "COPY ttl ttl.bak\nSET ttl w KEEPTTL");
}

#[test]
fn a_save_while_an_editor_is_open_makes_no_keys() {
    let script = r#"printf x > new; vim -u NONE -i NONE -N -es -c 'set updatecount=200 swapfile backup backupskip=' -c 'edit greeting' -c s/h/j/ -c preserve -c w -c "!ls -A > $top/seen; rdbfs save .; rdbfs ls $top/dump.rdb > $top/keys" -c q
        grep -qx .greeting.swp $top/seen; grep -qx greeting~ $top/seen; is "$(grep -c greeting $top/keys)" 1; rm greeting~"#;
    Release::debian().judge(CLASSIC, "-o newline=text", script, "SET greeting jello\nSET new x");
}

/// Copies db0 of a dump with every type into an emptied one. A copier that drops attributes drops expiries too.
fn copies(copy: &str, keeps_attributes: bool) {
    let sandbox = Sandbox::with("redis-7.0-all.rdb");
    sandbox.sh(&format!(
        "rdbfs convert dump.rdb --drop --db 0 -o copy.rdb; rdbfs mount dump.rdb m; rdbfs mount copy.rdb n; mkdir disk
        copy() {{ {copy}; }}; quietly copy; quietly diff -r m/db0 n/db0; rdbfs unmount n
        rdbfs mount copy.rdb n; quietly diff -r m/db0 n/db0"
    ));
    let [mut original, copy] = ["dump.rdb", "copy.rdb"].map(|name| Release::debian().load(&sandbox.path(name)).data());
    original.iter_mut().filter(|(key, _)| key.0 == 0 && !keeps_attributes).for_each(|(_, value)| value.expires = None);
    assert_same(&copy, &original, "the copy");
}

#[test]
fn cp_r_out_and_back() {
    copies("cp -r m/db0 disk/ && cp -r disk/db0 n/", false);
}

#[test]
fn cp_a_out_and_back() {
    copies("cp -a m/db0 disk/ && cp -a disk/db0 n/", true);
}

#[test]
fn cp_a_between_mounts() {
    copies("cp -a m/db0 n/", true);
}

#[test]
fn tar_out_and_back() {
    copies("tar -C m -cf disk/t db0 && tar -C n -xf disk/t && tar -C n -xf disk/t", false);
}

#[test]
fn tar_with_attributes() {
    copies("tar -C m --xattrs -c db0 | tar -C n --xattrs -x", true);
}

#[test]
fn rsync_out_and_back() {
    copies("rsync -a m/db0 disk/ && rsync -a disk/db0 n/ && rsync -aI m/db0 n/", false);
}

#[test]
fn rsync_with_attributes() {
    copies("rsync -aX m/db0 n/", true);
}

script!(
    a_private_dump_is_copied_like_any_other,
    r#"chmod 600 dump.rdb; rdbfs mount dump.rdb m; mkdir m/db1 m/db2
    cp -a m/db0/. m/db1/; cp m/db0/.json/* m/db2/.json/; quietly diff -r m/db0 m/db1; quietly diff -r m/db0 m/db2"#
);

script!(
    deleting_while_listing_skips_nothing,
    r#"{ jq -nc 'range(20000) | {key: "k\(.)", type: "string", value: "v"}'
      jq -nc '{key: "z", type: "zset", value: ([range(20000) | {key: "m\(.)", value: (. % 7)}] | from_entries)}'; } | rdbfs convert - -o many.rdb
    rdbfs mount many.rdb m; echo 3.5 > m/db0/z/new; echo 9 > m/db0/z/m0
    is "$(du -s --inodes m/db0 | cut -f1) $(ls -f m/db0 | wc -l) $(ls -l m/db0/z | wc -l)" '40004 20003 20002'
    python3 -c 'import os; [os.unlink(entry.path) for entry in os.scandir("m/db0/z")]'; is "$(names m/db0/z)" ''
    find m/db0 -mindepth 1 -delete; is "$(names m/db0)" ''; rdbfs unmount m; quietly rdbfs ls many.rdb"#
);
