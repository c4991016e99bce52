//! The dumps that runs start from, all written by real servers.

use std::collections::BTreeMap;
use std::fs;

use super::naive::{Entry, Features, Model, Origin};
use crate::support::{Release, project};

pub const EXPIRIES: [i64; 2] = [4_102_444_800_000, 4_133_980_800_000];

const COMMANDS: &str = "
    SET a 7
    PEXPIREAT a 4102444800000
    HSET b x v 0 7
    PEXPIREAT b 4133980800000
    RPUSH c v 7 v
    SADD d 0 1
    ZADD e 7 x 7 y -2.5 1
    XADD f 1-0 f v
    XADD f 3-0 f w
    XGROUP CREATE f readers 0
    XREADGROUP GROUP readers one COUNT 1 STREAMS f >
    SELECT 1
    SET a v";

/// `redis-8.8.rdb` is what that release saved after the commands above, and then these.
const NEWER_COMMANDS: &str = "
    ARSET b 0 v
    ARSET b 2 7
    SELECT 0
    HPEXPIREAT b 4102444800000 FIELDS 1 x";

const WITHOUT_COMPACT_ENCODINGS: &str = "
    CONFIG SET hash-max-ziplist-entries 0
    CONFIG SET zset-max-ziplist-entries 0
    CONFIG SET list-max-ziplist-size 1
    CONFIG SET set-max-intset-entries 0
    CONFIG SET stream-node-max-entries 1";

#[derive(Clone)]
pub struct Start {
    pub dump: Vec<u8>,
    pub model: Model,
    /// A server that loads the dump, if one is installed.
    pub judge: Option<Release>,
}

fn model(features: Features) -> Model {
    let mut model = Model { entries: BTreeMap::new(), features };
    let mut add = |key: &str, kind: &'static str, files: &[(&str, &str)]| {
        model.entries.insert(key.into(), Entry::new(kind, "", Origin::Dump));
        for (name, content) in files {
            let path = if name.is_empty() { key.into() } else { format!("{key}/{name}") };
            model.entries.insert(path, Entry::new("string", content, Origin::Dump));
        }
    };
    add("db0/a", "string", &[("", "7")]);
    add("db0/b", "hash", &[("x", "v"), ("0", "7")]);
    add("db0/c", "list", &[("0", "v"), ("1", "7"), ("2", "v")]);
    add("db0/d", "set", &[("0", ""), ("1", "")]);
    add("db0/e", "zset", &[("x", "7\n"), ("y", "7\n"), ("1", "-2.5\n")]);
    add("db0/f", "stream", &[("1-0", "{\"f\":\"v\"}\n"), ("3-0", "{\"f\":\"w\"}\n")]);
    add("db1/a", "string", &[("", "v")]);
    if features == Features::ArraysAndFieldExpiries {
        add("db1/b", "array", &[("0", "v"), ("2", "7")]);
        model.set_expiry("db0/b/x", Some(EXPIRIES[0])).unwrap();
    }
    model.set_expiry("db0/a", Some(EXPIRIES[0])).unwrap();
    model.set_expiry("db0/b", Some(EXPIRIES[1])).unwrap();
    model
}

fn dump_of(release: &Release, commands: &[&str]) -> Vec<u8> {
    let file = tempfile::NamedTempFile::new().unwrap();
    release.start().run(&commands.concat()).save_to(file.path());
    fs::read(file).unwrap()
}

pub fn all() -> [Start; 3] {
    let debian = |commands: &[&str]| {
        let dump = dump_of(&Release::debian(), commands);
        // A newer Debian has a server with field expiries, which came with version 12 of the format.
        let features = if dump[..9] >= b"REDIS0012"[..] { Features::FieldExpiries } else { Features::Basic };
        Start { dump, model: model(features), judge: Some(Release::debian()) }
    };
    let judge = Release::all().into_iter().find(|release| release.name == "redis-8.8");
    let dump = match &judge {
        Some(release) => dump_of(release, &[COMMANDS, NEWER_COMMANDS]),
        None => fs::read(project("tests/suite/model/redis-8.8.rdb")).unwrap(),
    };
    let newest = Start { dump, model: model(Features::ArraysAndFieldExpiries), judge };
    [debian(&[COMMANDS]), debian(&[WITHOUT_COMPACT_ENCODINGS, COMMANDS]), newest]
}
