//! Files from producers that cannot be run here, built byte by byte from their descriptions.

use crate::support::Release;
use crate::support::built::{aux, listpack, sandbox, string};

#[test]
fn version_1_has_expiries_in_seconds_and_text_scores() {
    let sandbox = sandbox("REDIS0001", &[b"\xfd\x00\x00\x00\x7f\x00\x01k\x01v", b"\x03\x01z\x02\x01a\x031.5\x01b\xff"]);
    sandbox.script("producers/version_1", &[]);
    let mut server = Release::debian().load(&sandbox.path("dump.rdb"));
    assert_eq!(
        ["GET k", "EXPIRETIME k", "ZRANK z c"].map(|command| server.ask(command).text()),
        ["w", "2130706432", "1"]
    );
}

#[test]
fn keydb_aux_fields_move_and_go_with_their_key() {
    let set = |name: &str| {
        let value = [vec![2], string(name.as_bytes()), vec![1], string(b"m")].concat();
        [
            aux("mvcc-tstamp", &format!("stamp-{name}")),
            value,
            aux("keydb-subexpire-key", "m"),
            aux("keydb-subexpire-when", &format!("41024448000{}", name.as_bytes()[0])),
        ]
        .concat()
    };
    let cron = [&b"\x40\x03job\x06script"[..], &[1; 16], b"\x01\x01k\x00"].concat();
    sandbox("REDIS0009", &[&aux("repl-masters", "x"), b"\xfe\x00", &set("a"), &set("b"), &set("c"), &cron])
        .script("producers/keydb", &[]);
}

#[test]
fn dragonfly_types_are_read_and_kept() {
    let hash = [&b"\x1f\x01h\x02"[..], b"\x01f\x01v", &string(b"2427235200"), b"\x01g\x01w\x02-1"].concat();
    let records: [&[u8]; 6] = [
        &aux("df-ver", "1.20"),
        b"\xfe\x00\xdc\x02\0\0\0\x07\0\0\0\x00\x01k\x01v",
        &hash,
        b"\xfe\x01\x20\x01s\x01\x01m\x02-1",
        b"\xfe\x00\x1e\x01j\x03[1]",
        b"",
    ];
    sandbox("REDIS0009", &records).script("producers/dragonfly", &[]);
    sandbox("REDIS0009", &[&aux("df-ver", "1.20"), b"\x21\x01b"])
        .sh("exits 4 'Dragonfly Bloom filter' rdbfs mount dump.rdb m");
}

#[test]
fn keydb_member_expiries_are_kept_or_named() {
    let trailer = |when: &str| {
        [("gone", "1000"), ("later", when)]
            .map(|(member, ms)| [aux("keydb-subexpire-key", member), aux("keydb-subexpire-when", ms)].concat())
            .concat()
    };
    let hash = b"\x04\x01h\x03\x04gone\x011\x05later\x012\x05stays\x013";
    let set = b"\x02\x01s\x03\x04gone\x05later\x05stays";
    let zset = b"\x03\x01z\x02\x04gone\x011\x05later\x012";
    let later = trailer("4102444800000");
    sandbox("REDIS0009", &[hash, &later, set, &later, zset, &later]).script("producers/keydb_member_expiries", &[]);
}

#[test]
fn dragonfly_is_read_and_converted_without_its_name() {
    let list = b"\x12\x01l\x01\x02\x0a\x0a\0\0\0\x01\0\x81a\x02\xff";
    let hash = [&b"\x1f\x01h\x02"[..], b"\x01f\x01v", &string(b"2427235200"), b"\x01g\x01w\x02-1"].concat();
    let set = b"\x20\x01s\x02\x04gone\x011\x05stays\x02-1";
    let json = b"\xdc\x01\0\0\0\x1e\x01j\x03[1]\x14\x03old\x03[2]";
    sandbox("REDIS0009", &[&aux("redis-ver", "6.2.0"), list, &hash, set, json])
        .script("producers/early_dragonfly", &[]);
}

#[test]
fn redis_enterprise_opcodes_are_read_or_refused_by_name() {
    sandbox("REDIS0011", &[b"\x79\x05\x6b\x09\x00\x01a\x01v\x6b\x08\x00\x01b\x01w"])
        .script("producers/redis_enterprise", &[]);
    sandbox("REDIS0011", &[b"\x65"]).sh("exits 4 'Redis Enterprise' rdbfs mount dump.rdb m");
    sandbox("REDIS0008", &[b"\x06\x01k"]).sh("exits 4 'Redis 4.0 preview' rdbfs mount dump.rdb m");
}

#[test]
fn a_preview_function_and_aux_inside_a_key_are_walked() {
    sandbox(
        "REDIS0010",
        &[
            b"\xf6\x01n\x03LUA\x01\x01d\x01c",
            b"\xfc\x00\xd8\xc3\x2c\xbb\x03\0\0",
            &aux("odd", "place"),
            b"\x00\x01k\x01v",
        ],
    )
    .script("producers/preview_function", &[]);
}

#[test]
fn redisjson_of_every_encoding_version_reads_as_json() {
    let value = |name: &str, encver: u8, items: &[u8]| {
        [&[7], &string(name.as_bytes())[..], b"\x81\x45\xe2\x52\x38\xdf\x91\x2c", &[encver], items, b"\0"].concat()
    };
    let tree = b"\x02\x20\x02\x01\x02\x40\x80\x05\x01a\x02\x40\x40\x02\x03\x02\x01\x02\x10\x05\xc0\x01\x02\x08\x02\x81\xff\xff\xff\xff\xff\xff\xff\xfe";
    // {"f": f32 [0.1], "i": i16 [-2], "b": bfloat16 [1.5], "t": "x"}
    let cbor =
        b"\xa4\x61f\xd8\x55\x44\xcd\xcc\xcc\x3d\x61i\xd8\x4d\x42\xfe\xff\x61b\xda\0\x01\0\0\x42\xc0\x3f\x61t\x61x";
    let records = [
        value("v0", 0, tree),
        value("v2", 2, b"\x05\x02{}\x02\x00"),
        value("v3", 3, b"\x05\x03[3]"),
        value("v4", 4, &[&[5], &string(cbor)[..]].concat()),
    ];
    sandbox("REDIS0011", &records.each_ref().map(|record| &record[..])).script("producers/redisjson", &[]);
}

#[test]
fn a_time_series_takes_its_names_along() {
    let numbers = |numbers: &[u8]| numbers.iter().flat_map(|n| [2, *n]).collect::<Vec<u8>>();
    let text = |text: &str| [vec![5], string(text.as_bytes())].concat();
    let double = || vec![4, 0, 0, 0, 0, 0, 0, 0, 0];
    let series = |name: &str, source: Option<&str>, destinations: &[&str]| {
        let id = rdbfs::rdb::module_id::id_of(b"TSDB-TYPE").unwrap() | 8;
        let mut parts = vec![vec![7], string(name.as_bytes()), vec![0x81], id.to_be_bytes().to_vec(), text(name)];
        parts.extend([numbers(&[0, 32, 1, 9]), double(), numbers(&[1, 0, source.is_some().into()])]);
        parts.extend(source.map(text));
        parts.extend([numbers(&[0]), double(), numbers(&[1]), text("old:label"), text("v")]);
        parts.push(numbers(&[destinations.len() as u8]));
        for destination in destinations {
            parts.extend([text(destination), numbers(&[10, 0, 4, 0]), double(), double(), numbers(&[0])]);
        }
        parts.extend([numbers(&[1, 9, 1, 16]), text("sixteen bytes..."), vec![0]]);
        parts.concat()
    };
    let records = [
        series("old:raw", None, &["old:avg", "kept:max"]),
        series("old:avg", Some("old:raw"), &[]),
        series("kept:max", Some("old:raw"), &[]),
        series("alone", None, &[]),
    ];
    sandbox("REDIS0011", &records.each_ref().map(|record| &record[..])).script("producers/time_series", &[]);
}

#[test]
fn check_finds_what_servers_load_and_trip_on() {
    let stream = |name: &[u8], tail: &[u8]| [&[15], &string(name)[..], b"\x00", tail].concat();
    let unowned = [&b"\x00\x05\x00\x01\x01g\x00\x00\x01"[..], &[0; 24], b"\x01\x00"].concat();
    let records = [
        [b"\x10\x05twice".to_vec(), listpack(&[b"f", b"a", b"f", b"b"])].concat(),
        [b"\x11\x08unsorted".to_vec(), listpack(&[b"a", b"2", b"b", b"1"])].concat(),
        [b"\x11\x03nan".to_vec(), listpack(&[b"a", b"nan"])].concat(),
        [b"\x0b\x06intset".to_vec(), string(b"\x02\0\0\0\x02\0\0\0\x02\0\x01\0")].concat(),
        stream(b"unowned", &unowned),
        stream(b"miscounted", b"\x03\x05\x00\x00"),
        b"\x00\x01k\x01v\x00\xc0\x07\x01v\x00\x017\x01w".to_vec(),
    ];
    sandbox("REDIS0011", &records.each_ref().map(|record| &record[..])).script("producers/loadable_but_broken", &[]);
}
