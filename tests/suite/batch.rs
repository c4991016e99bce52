//! The commands that read a dump without a mount.

use crate::support::described::assert_same;
use crate::support::{Release, Sandbox};

#[test]
fn grep_looks_inside_compressed_values() {
    let (sandbox, mut server) = (Sandbox::new(), Release::debian().start());
    let filler = "ab".repeat(200);
    server.run(&format!(
        "SET s {filler}needle\nHSET h f {filler}needle needle v other v\nSADD set {filler}needle\nRPUSH l a needle\nXADD x 1-0 k needle\nSET needle v\nSET no hay
        SETRANGE big 3000000 end\nSETRANGE big 524285 needle"
    ));
    server.save_to(&sandbox.path("dump.rdb"));
    sandbox.script("batch/grep_for_needles", &[]);
}

#[test]
fn a_resp_export_replaces_each_key_on_a_server() {
    for release in Release::all() {
        let sandbox = Sandbox::with(format!("{}-all.rdb", release.name.replace("redis-8.0", "redis-7.4")));
        let mut server = release.start();
        server.run("RPUSH list:small stale\nSET hash:small wrong-type\nSET str:plain v EX 1000");
        sandbox.script("batch/export_to_a_server", &[server.socket.to_str().unwrap()]);
        assert_same(&server.data(), &release.load(&sandbox.path("dump.rdb")).data(), &release.name);
    }
}

#[test]
fn a_resp_export_never_deletes_a_key_that_it_cannot_replace() {
    let (sandbox, mut server) = (Sandbox::new(), Release::debian().start());
    server.run("SET old live\nSET doc live");
    sandbox.script("batch/export_keys_that_cannot_be_restored", &[server.socket.to_str().unwrap()]);
    assert_eq!(["GET old", "GET doc"].map(|command| server.ask(command).text()), ["live", "live"]);
}

#[test]
fn a_stream_too_large_to_restore_goes_entry_by_entry() {
    let (sandbox, mut original, mut copy) = (Sandbox::new(), Release::debian().start(), Release::debian().start());
    original.run("XADD s 1-5 a 1\nXADD s 2-0 a 2 b 3\nXADD s 3-0 a 4\nXADD s 4-0 a 5\nXDEL s 4-0\nXGROUP CREATE s g 0\nXREADGROUP GROUP g c COUNT 2 STREAMS s >");
    original.save_to(&sandbox.path("dump.rdb"));
    let (input, mut commands) = (crate::support::offline::open(&sandbox.path("dump.rdb")), Vec::new());
    let mut writer = rdbfs::text::resp::RespWriter::new(&mut commands, 16);
    writer.max_restore = 0;
    let write = |walker: &mut rdbfs::rdb::Walker| {
        let (head, mut value) = walker.value();
        writer.key(head, &mut value.data(&mut Vec::new())?, 1)
    };
    crate::support::offline::each_key(&input, write);
    std::fs::write(sandbox.path("commands"), commands).unwrap();
    sandbox.script("batch/send_commands_without_restore", &[copy.socket.to_str().unwrap()]);
    for question in ["XRANGE s - +", "XINFO GROUPS s", "XPENDING s g"] {
        assert_eq!(copy.ask(question), original.ask(question));
    }
}
