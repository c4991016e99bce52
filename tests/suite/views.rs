//! Streams, functions and the views, judged by a server.

use crate::editing::CLASSIC;
use crate::support::{Release, script};

const STREAM: &str =
    "XADD s 1-5 a 1\nXADD s 2-0 a 2 a 3\nXADD s 3-0 b 4\nXGROUP CREATE s g 0\nXREADGROUP GROUP g c COUNT 2 STREAMS s >";

#[test]
fn stream_entries_are_added_and_removed_as_by_commands() {
    for release in Release::all() {
        let edit = script("views/add_and_remove_stream_entries", &[]);
        let commands = "XDEL s 1-5\nXADD s 9-1 n 1.50 raw \"\\xff\"\nCOPY s copy\nXADD new 5-0 k v\nXGROUP CREATE new h 5-0\nXGROUP CREATE empty g 0 MKSTREAM\nXGROUP DESTROY empty g";
        release.judge(STREAM, "", &edit, commands);
    }
}

#[test]
fn stream_entries_are_changed_and_inserted() {
    for release in Release::all() {
        let setup = "XADD s 1-0 a 1\nXADD s 3-0 a 3";
        let edit = script("views/change_and_insert_stream_entries", &[]);
        release.judge(
            setup,
            "",
            &edit,
            &format!("DEL s\nXADD s 1-0 a one\nXADD s 2-0 b 2\nXADD s 3-0 a 3\nXADD s 4-0 big {}", "x".repeat(16_378)),
        );
    }
}

#[test]
fn functions_are_read_edited_added_and_removed() {
    let library = |name: &str, answer: u8| {
        format!("#!lua name={name}\\nredis.register_function('{name}', function() return {answer} end)")
    };
    let setup = format!("SET k v\nFUNCTION LOAD \"{}\"\nFUNCTION LOAD \"{}\"", library("one", 1), library("two", 2));
    let edit = script("views/edit_functions", &[&library("three", 3)]);
    let commands = format!(
        "FUNCTION LOAD REPLACE \"{}\"\nFUNCTION DELETE two\nFUNCTION LOAD \"{}\"",
        library("one", 7),
        library("three", 3)
    );
    Release::all()
        .iter()
        .filter(|release| release.name != "redis-6.2")
        .for_each(|release| _ = release.judge(&setup, "", &edit, &commands));
}

#[test]
fn a_change_through_one_path_shows_at_once_through_every_other() {
    let edit = script("views/edit_through_every_path", &[]);
    let commands = "SET greeting 12 PXAT 4102444800000\nHSET user:1 name Eve\nSET tags \"now a string\"\nCOPY queue counter REPLACE
        PEXPIREAT counter 4102444806000\nPERSIST queue\nZADD scores 13 alice\nDEL ttl";
    Release::debian().judge(CLASSIC, "", &edit, commands);
}
