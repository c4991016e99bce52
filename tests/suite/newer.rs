//! The formats of Redis 8.10 and Valkey 9.2. No server of theirs is packaged, so the files are built, and an older
//! server judges what they convert to.

use crate::support::built::{aux, listpack, sandbox, string};

const TEMPLATES: &[u8] = b"\xf2\x00\x02\x02id\x04name\xf2\x07\x01\x05seven\xf2\x08\x01\x06unused";

#[test]
fn hashes_with_templates_are_read_edited_saved_and_converted() {
    let records: [&[u8]; 8] = [
        &aux("redis-ver", "8.10.1"),
        TEMPLATES,
        b"\xfe\x00",
        &[b"\x1e\x06packed".to_vec(), listpack(&[b"0", b"1", b"Ada"])].concat(),
        b"\x20\x05plain\x00\x012\x03Bob\xfc\x00\xd8\xc3\x2c\xbb\x03\0\0\x20\x05other\x07\x01x",
        &[b"\x1d\x06inline\x00".to_vec(), listpack(&[b"b", b"aa"]), listpack(&[b"9", b"3", b"y"])].concat(),
        b"\x1f\x07spelled\x01\x01\x01f\x01z",
        // A template after the first key is out of reach for a key that moves to the front.
        b"\xfe\x01\xf2\x09\x01\x04late\x20\x04late\x09\x01v",
    ];
    let sandbox = sandbox("REDIS0015", &records);
    let clashing = [&b"REDIS0015\xf2\x00\x01\x03own\x20\x05clash\x00\x01w\xff"[..], &[0; 8]].concat();
    std::fs::write(sandbox.path("clashing.rdb"), clashing).unwrap();
    sandbox.script("newer/templates", &[]);
}

#[test]
fn what_a_server_refuses_of_templates_is_damage() {
    let packed = |items: &[&[u8]]| [TEMPLATES, b"\x1e\x01k", &listpack(items)].concat();
    let cases: [(&[u8], &str); 8] = [
        (b"\xf2\x00\x00", "has no fields"),
        (b"\xf2\x00\x02\x02aa\x01b", "out of order"),
        (b"\xf2\x00\x01\x01a\xf2\x00\x01\x01a", "defined twice"),
        (b"\x20\x01k\x00\x01v\xf2\x00\x01\x01a", "not defined before it"),
        (&packed(&[b"5", b"v"]), "not defined before it"),
        (&packed(&[b"0", b"v"]), "the 2 values"),
        (&packed(&[b"7", b"v", b"w"]), "the 1 values"),
        (&[&b"\x1f\x01k\x02"[..], &string(b"v")].concat(), "no form"),
    ];
    for (records, why) in cases {
        sandbox("REDIS0015", &[records]).sh(&format!("exits 5 '{why}' rdbfs check dump.rdb"));
    }
    sandbox("REDIS0014", &[TEMPLATES]).sh("exits 5 '242 is no value type or opcode' rdbfs check dump.rdb");
    sandbox("REDIS0015", &[b"\x21\x01k"]).sh("exits 4 GCRA rdbfs check dump.rdb");
}

const VALKEY_KEYS: &[u8] =
    b"\xfe\x00\x17\x04tree\x02\x02/a\x02\x01f\x011\x01g\x012\x04/a/b\x01\x01f\x013\x00\x01k\x01v";

#[test]
fn a_path_hash_is_read_edited_and_saved() {
    sandbox("VALKEY081", &[&aux("valkey-ver", "9.2.0"), VALKEY_KEYS]).script("newer/path_hash", &[]);
    sandbox("VALKEY080", &[VALKEY_KEYS]).sh("exits 5 '23 is no value type' rdbfs check dump.rdb");
    sandbox("VALKEY081", &[b"\x17\x01k\x01\x01p\x00"]).sh("exits 5 'has no field' rdbfs check dump.rdb");
    sandbox("VALKEY081", &[b"\xf2"]).sh("exits 4 'to a replica' rdbfs check dump.rdb");
}

#[test]
fn an_envelope_is_opened_and_saved_as_one() {
    sandbox("VALKEY081", &[&aux("valkey-ver", "9.2.0"), VALKEY_KEYS]).script("newer/envelope", &[]);
}
