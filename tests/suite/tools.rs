//! Real tools on a real mount, with a real server as the judge.

use crate::editing::CLASSIC;
use crate::support::described::assert_same;
use crate::support::{Release, Sandbox, script};

/// The tool changes the 1 in a string, a hash field, a list item and a score to a 2, and must be silent.
#[track_caller]
fn edits_every_kind_of_file(tool: &str) {
    let setup = format!("{CLASSIC}\nSET ttl 10 KEEPTTL\nHSET user:1 name 10\nLSET queue 2 10\nZADD scores 10 bob");
    let edit = script("tools/edit_every_kind_of_file", &[tool]);
    Release::debian().judge(
        &setup,
        "",
        &edit,
        "SET ttl 20 KEEPTTL\nHSET user:1 name 20\nLSET queue 2 20\nZADD scores 20 bob",
    );
}

/// A test for each name, which has a function in `scripts/tools/edit_every_kind_of_file.sh`.
macro_rules! tools {
    ($($name:ident,)*) => {
        $(#[test]
        fn $name() {
            edits_every_kind_of_file(stringify!($name));
        })*
    };
}

tools! {
    redirection,
    appending,
    tee,
    dd,
    sed,
    sed_with_backup,
    perl,
    sponge,
    vim,
    vim_with_backup_by_rename,
    vim_with_its_probe,
    nano,
    emacs,
    install,
    mv_from_another_disk,
    cp,
    rsync,
    temporary_file_sync_and_rename,
    shared_mapping,
}

#[test]
fn a_named_backup_leaves_the_expiry_on_both() {
    Release::debian().judge(CLASSIC, "", "sed -i.bak s/v/w/ ttl", "COPY ttl ttl.bak\nSET ttl w KEEPTTL");
}

#[test]
fn a_save_while_an_editor_is_open_makes_no_keys() {
    let edit = script("tools/save_while_vim_is_open", &[]);
    Release::debian().judge(CLASSIC, "-o newline=text", &edit, "SET greeting jello\nSET new x");
}

/// Copies db0 of a dump with every type into an emptied one. A copier that drops attributes drops expiries too.
fn copies(copier: &str, keeps_attributes: bool) {
    let sandbox = Sandbox::with("redis-7.0-all.rdb");
    sandbox.script("tools/copy_a_db", &[copier]);
    let [mut original, copy] = ["dump.rdb", "copy.rdb"].map(|name| Release::debian().load(&sandbox.path(name)).data());
    original.iter_mut().filter(|(key, _)| key.0 == 0 && !keeps_attributes).for_each(|(_, value)| value.expires = None);
    assert_same(&copy, &original, "the copy");
}

#[test]
fn cp_r_out_and_back() {
    copies("cp_r_out_and_back", false);
}

#[test]
fn cp_a_out_and_back() {
    copies("cp_a_out_and_back", true);
}

#[test]
fn cp_a_between_mounts() {
    copies("cp_a_between_mounts", true);
}

#[test]
fn tar_out_and_back() {
    copies("tar_out_and_back", false);
}

#[test]
fn tar_with_attributes() {
    copies("tar_with_attributes", true);
}

#[test]
fn rsync_out_and_back() {
    copies("rsync_out_and_back", false);
}

#[test]
fn rsync_with_attributes() {
    copies("rsync_with_attributes", true);
}
