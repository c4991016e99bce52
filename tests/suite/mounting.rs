//! Dumps that are compressed or part of an AOF, judged by a server.

use crate::support::{Release, Sandbox};

#[test]
fn compressed_dumps_mount_and_save_in_their_compression() {
    for packer in ["gzip", "zstd"] {
        let sandbox = Sandbox::new();
        sandbox.script("mounting/edit_a_compressed_dump", &[packer]);
        assert_eq!(Release::debian().load(&sandbox.path("plain.rdb")).ask("HGET user:1 name").text(), "Ada");
    }
}

#[test]
fn a_redis_6_2_aof_is_what_a_server_loads_from_it() {
    let sandbox = Sandbox::with("redis-6.2-preamble.aof");
    sandbox.script("mounting/edit_an_aof", &[]);
    let edited = Release::debian().load(&sandbox.path("edited.rdb")).ask("DEBUG DIGEST");
    let settings = ["--appendonly", "yes", "--dir", sandbox.path("").to_str().unwrap().to_owned().leak()];
    let mut server = Release::debian().try_load(None, &settings).unwrap();
    server.run("SET new x");
    assert_eq!(edited, server.ask("DEBUG DIGEST"));
}
