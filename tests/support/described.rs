//! A data set in a form that can be compared, read from a server by its commands or from a mount by its files.

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use rdbfs::text::{json_in, json_parser, time};

use super::server::{Reply, Server};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Described {
    pub kind: String,
    pub expires: Option<i64>,
    /// Name, value and expiry, with bytes escaped; in order where the type has one.
    pub elements: Vec<(String, String, Option<i64>)>,
    /// What only a server is asked for: groups, counters, cursors, vectors.
    pub state: String,
}

/// By db and escaped name. Function libraries are in db -1.
pub type Data = BTreeMap<(i64, String), Described>;

#[track_caller]
pub fn assert_same(actual: &Data, expected: &Data, context: &str) {
    if let Some(key) = actual.keys().chain(expected.keys()).find(|key| actual.get(key) != expected.get(key)) {
        let [actual, expected] = [actual, expected].map(|data| format!("{:?}", data.get(key)));
        let from = actual.bytes().zip(expected.bytes()).take_while(|(a, b)| a == b).count().saturating_sub(150);
        let part = |text: &str| text.chars().skip(from).take(400).collect::<String>();
        panic!("{context}: {key:.80?} differs\n  actual:   {}\n  expected: {}", part(&actual), part(&expected));
    }
}

fn shown(bytes: &[u8]) -> String {
    bytes.escape_ascii().to_string()
}

fn score(text: &[u8]) -> String {
    format!("{:?}", std::str::from_utf8(text).unwrap().trim().parse::<f64>().unwrap() + 0.0)
}

/// A reply without the fields that depend on how or when it was loaded.
fn stable(reply: Reply) -> String {
    let is_unstable = |item: &Reply| matches!(item, Reply::Bytes(name) if name.starts_with(b"radix-tree") || name.ends_with(b"ids-tracked"));
    match reply {
        Reply::List(items) => {
            let kept =
                items.iter().enumerate().filter(|(at, _)| !items[at.saturating_sub(1)..=*at].iter().any(is_unstable));
            format!("[{}]", kept.map(|(_, item)| stable(item.clone())).collect::<Vec<_>>().join(" "))
        }
        Reply::Nil => "nil".into(),
        other => shown(&other.bytes()),
    }
}

pub fn of_server(server: &mut Server) -> Data {
    let mut data = Data::new();
    for db in server.ask("INFO keyspace").text().lines().filter_map(|line| line.strip_prefix("db")?.split(':').next()) {
        server.run(&format!("SELECT {db}"));
        for key in server.ask("KEYS *").list() {
            data.insert((db.parse().unwrap(), shown(&key.bytes())), key_of_server(server, &key.bytes()));
        }
    }
    server.run("SELECT 0");
    if let Reply::List(libraries) = server.ask("FUNCTION LIST WITHCODE") {
        for fields in libraries.into_iter().map(Reply::list) {
            data.insert(
                (-1, fields[1].text()),
                Described { state: fields.last().unwrap().text(), ..Described::default() },
            );
        }
    }
    data
}

fn key_of_server(server: &mut Server, key: &[u8]) -> Described {
    let mut ask = |verb: &str, rest: &[&[u8]]| {
        server.call(&[&verb.split(' ').map(str::as_bytes).collect::<Vec<_>>()[..], &[key], rest].concat())
    };
    let kind = ask("TYPE", &[]).text();
    let expires = match (ask("PEXPIRETIME", &[]), ask("PTTL", &[])) {
        (_, Reply::Integer(-1)) => None,
        (Reply::Integer(ms), _) => Some(ms),
        // Before Redis 7 only the time left can be asked for.
        (_, left) => Some(to_second(left.text().parse::<i64>().unwrap().saturating_add(time::now_ms()))),
    };
    let pairs =
        |reply: Reply| reply.list().chunks(2).map(|pair| (pair[0].bytes(), pair[1].bytes())).collect::<Vec<_>>();
    let mut state = String::new();
    let mut elements: Vec<(String, String, Option<i64>)> = match &*kind {
        "string" => vec![(String::new(), shown(&ask("GET", &[]).bytes()), None)],
        "list" => ask("LRANGE", &[b"0", b"-1"])
            .list()
            .iter()
            .enumerate()
            .map(|(at, item)| (at.to_string(), shown(&item.bytes()), None))
            .collect(),
        "set" => {
            ask("SMEMBERS", &[]).list().iter().map(|member| (shown(&member.bytes()), String::new(), None)).collect()
        }
        "zset" => pairs(ask("ZRANGE", &[b"0", b"-1", b"WITHSCORES"]))
            .iter()
            .map(|(member, text)| (shown(member), score(text), None))
            .collect(),
        "hash" => {
            let (fields, mut has_expiries) = (pairs(ask("HGETALL", &[])), true);
            let field = |(name, value): (Vec<u8>, Vec<u8>)| {
                let reply = has_expiries.then(|| ask("HPEXPIRETIME", &[b"FIELDS", b"1", &name]));
                has_expiries = matches!(reply, Some(Reply::List(_)));
                let expires = reply.filter(|_| has_expiries).map(|reply| reply.list()[0].text().parse().unwrap());
                (shown(&name), shown(&value), expires.filter(|ms| *ms >= 0))
            };
            fields.into_iter().map(field).collect()
        }
        "stream" => {
            state = stable(ask("XINFO STREAM", &[b"FULL", b"COUNT", b"0"]));
            let entry = |entry: Vec<Reply>| (entry[0].text(), format!("{:?}", pairs(entry[1].clone())), None);
            ask("XRANGE", &[b"-", b"+"]).list().into_iter().map(Reply::list).map(entry).collect()
        }
        "array" => {
            state = stable(ask("ARNEXT", &[]));
            let flat = ask("ARSCAN", &[b"0", b"18446744073709551614"])
                .list()
                .into_iter()
                .flat_map(|item| if let Reply::List(pair) = item { pair } else { vec![item] });
            pairs(Reply::List(flat.collect())).iter().map(|(index, value)| (shown(index), shown(value), None)).collect()
        }
        _ => {
            let members = ask("VRANGE", &[b"-", b"+", b"-1"]).list();
            state = members
                .iter()
                .map(|member| format!("{}={}", member.text(), stable(ask("VEMB", &[&member.bytes()]))))
                .collect();
            return Described { kind: "module".into(), expires, elements: Vec::new(), state };
        }
    };
    if matches!(&*kind, "set" | "hash") {
        elements.sort();
    }
    Described { kind, expires, elements, state }
}

pub fn to_second(ms: i64) -> i64 {
    ms.saturating_add(500) / 1000 * 1000
}

/// Reads a mount in the order of its listings, without `state`.
pub fn of_mount(mount: &Path) -> Data {
    let entries = |dir: &Path| fs::read_dir(dir).unwrap().map(|entry| entry.unwrap().path()).collect::<Vec<_>>();
    let name = |path: &Path| shown(&xattr::get(path, "user.rdb.name").unwrap().unwrap());
    let expires =
        |path: &Path| xattr::get(path, "user.rdb.expires").unwrap().and_then(|text| time::parse(&text, 0).unwrap());
    let read = |path: &Path| {
        let content = fs::read(path).unwrap();
        assert_eq!(fs::metadata(path).unwrap().len(), content.len() as u64, "the size of {}", path.display());
        content
    };
    let mut data = Data::new();
    for db in entries(mount) {
        for key in entries(&db) {
            let kind =
                String::from_utf8(read(&db.join(".type").join(key.file_name().unwrap()))).unwrap().trim().to_owned();
            let value = |content: Vec<u8>| match &*kind {
                "zset" => score(&content),
                "stream" => format!("{:?}", json_in::fields(json_parser::document(&content).unwrap()).unwrap()),
                _ => shown(&content),
            };
            let mut elements: Vec<_> = match &*kind {
                "string" => vec![(String::new(), value(read(&key)), None)],
                "module" | "json" => {
                    assert!(!read(&key).is_empty());
                    Vec::new()
                }
                _ => {
                    let files = entries(&key)
                        .into_iter()
                        .filter(|file| !file.file_name().unwrap().as_bytes().starts_with(b"."));
                    files.map(|file| (name(&file), value(read(&file)), expires(&file))).collect()
                }
            };
            if matches!(&*kind, "set" | "hash") {
                elements.sort();
            }
            let number = db.file_name().unwrap().to_str().unwrap()[2..].parse().unwrap();
            let previous = data.insert(
                (number, name(&key)),
                Described { kind, expires: expires(&key), elements, state: String::new() },
            );
            assert_eq!(previous, None, "{} is listed twice", key.display());
        }
    }
    data
}
