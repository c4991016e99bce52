//! Recognising and showing what is inside values. `tests/shell/decoding` has the commands and the mount.

use base64::prelude::{BASE64_STANDARD, BASE64_URL_SAFE_NO_PAD, Engine};
use rdbfs::codec::{self, DecodedView, Visibility};
use rdbfs::rdb::module::{Module, tag};
use rdbfs::rdb::{Data, Format, Text, Writer, module_id};
use serde_json::{Value, json};

use crate::support::Dice;

fn assert_plain(text: &[u8]) {
    let context = String::from_utf8_lossy(text);
    assert!(codec::decode(text, &[]).unwrap().is_none(), "{context}");
    assert_ne!(codec::sight(text), Visibility::Encoded, "{context}");
}

#[test]
fn plain_text_is_never_taken_for_an_encoding() {
    let texts = [
        "",
        "1",
        "12345678",
        "password",
        "deadbeefdeadbeef",
        "AbstractSingletonProxyFactoryBean",
        "VVVVVVVVVVVVVVVVVVVVVVVVVVVV",
        "x^2 + y^2",
        "HK",
        "N.",
        "I1\n.",
        "(a list).",
        "Some sentence.",
        "cos\nsystem\n.",
        "N;",
        "a:b;",
        "s:3:\"toolong\";",
        "a|b;",
        "HYLL is a magic word",
        "BZh is another",
        "ĀāĂ",
        "܁aa",
        "{\"id\":\"0b7e5c1a-4f1e-4c58-9d55-6f1f0c7a2e11\"}",
        "[1,2]",
        "/usr/local/share/Thing",
        "Line\nLine\nLine\n",
        "01ARZ3NDEKTSV4RRFFQ69G5FAV",
        "\x1b[1mbold\x1b[0m",
    ];
    for text in texts {
        assert_plain(text.as_bytes());
    }
    for latin1 in [&b"\xa3123"[..], b"\xbfEs esta la pregunta que hiciste?"[..32].as_ref(), b"caf\xe9"] {
        assert_plain(latin1);
    }
    let prose = [include_str!("../../docs/saving.md"), include_str!("../../src/tree/calls/commit.rs")];
    for part in prose.iter().flat_map(|text| text.lines().chain(text.split(|c: char| !c.is_alphanumeric()))) {
        assert_plain(part.as_bytes());
    }
}

#[test]
fn nor_is_a_random_token() {
    let mut random = Dice(7);
    for _ in 0..100_000 {
        let bytes: Vec<u8> =
            (0..random.pick(&[6, 9, 12, 15, 18, 24, 32, 48])).map(|_| random.below(256) as u8).collect();
        assert_plain(BASE64_URL_SAFE_NO_PAD.encode(&bytes).as_bytes());
    }
}

fn shown(bytes: &[u8]) -> (String, String) {
    let shown = DecodedView::of_text(&Text::Borrowed(bytes), &Default::default()).unwrap();
    (shown.codecs.unwrap_or_default(), String::from_utf8(shown.content.load().unwrap().into_owned()).unwrap())
}

fn json_of(bytes: &[u8]) -> Value {
    serde_json::from_str(&shown(bytes).1).unwrap()
}

#[test]
fn short_texts_are_found_in_base64() {
    for text in ["ada@example.com", "hello world", "{\"a\":1}", "[1,2,3]", "José García", "東京都千代田区丸の内"]
    {
        assert_eq!(shown(BASE64_STANDARD.encode(text).as_bytes()), ("base64".into(), text.into()));
    }
}

#[test]
fn every_kind_of_messagepack_item_is_read() {
    let cases: [(&[u8], Value); 14] = [
        (b"\xff", json!(-1)),
        (b"\xcd\x01\x00", json!(256)),
        (b"\xcf\xff\xff\xff\xff\xff\xff\xff\xff", json!(u64::MAX)),
        (b"\xd1\xff\x00", json!(-256)),
        (b"\xd3\x80\0\0\0\0\0\0\0", json!(i64::MIN)),
        (b"\xca\x3f\xc0\0\0", json!(1.5)),
        (b"\xcb\x7f\xf8\0\0\0\0\0\0", json!("NaN")),
        (b"\xda\0\x02hi", json!("hi")),
        (b"\xc4\x01\xff", json!({"base64": "/w=="})),
        (b"\xdd\0\0\0\x02\xc0\xc3", json!([null, true])),
        (b"\xde\0\x02\x01\xc2\x91\xa1a\x02", json!({"1": false, "['a']": 2})),
        (b"\xd6\xff\0\0\0\x3c", json!({"$time": "1970-01-01T00:01:00.000Z", "$nanoseconds": 0})),
        (b"\xd7\xff\0\0\0\x04\0\0\0\x3c", json!({"$time": "1970-01-01T00:01:00.000Z", "$nanoseconds": 1})),
        (b"\xc7\x01\x05z", json!({"$extension": 5, "$data": "z"})),
    ];
    for (item, expected) in cases {
        assert_eq!(json_of(&[b"\x81\xa1k", item].concat()), json!({ "k": expected }));
    }
}

#[test]
fn every_kind_of_php_value_is_read() {
    let cases = [
        ("a:3:{i:0;N;i:1;b:1;i:2;d:-INF;}", json!([null, true, "-inf"])),
        ("a:2:{i:1;s:4:\"é\";\";s:1:\"k\";R:2;}", json!({"1": "é\";", "k": {"$reference": 2}})),
        ("C:3:\"Own\":4:{i:5;}", json!({"$class": "Own", "$data": 5})),
        ("id|i:7;tags|a:0:{}", json!({"id": 7, "tags": []})),
    ];
    for (text, expected) in cases {
        assert_eq!(json_of(text.as_bytes()), expected);
    }
}

#[test]
fn an_lz4_block_is_written_as_it_was() {
    // From Python's lz4.block and from phpredis, whose first byte checks the size.
    for (old, new) in
        [(&b"\x03\0\0\0\x30old"[..], &b"\x03\0\0\0\x30new"[..]), (b"\x4b\x03\0\0\0\x30old", b"\x4b\x03\0\0\0\x30new")]
    {
        assert_eq!(shown(old), ("lz4".into(), "old".into()));
        assert_eq!(
            DecodedView::of_text(&Text::Borrowed(old), &Default::default())
                .unwrap()
                .encode(&Text::Borrowed(b"new"))
                .unwrap()
                .bytes,
            new
        );
    }
}

/// A module's value from its items: whole numbers, doubles and strings.
fn module_json(name: &str, encoding: u64, items: Value) -> Result<Value, String> {
    let mut bytes = Vec::new();
    let mut out = Writer::new(&mut bytes, Format::redis(9), false);
    for item in items.as_array().unwrap() {
        if let Some(text) = item.as_str() {
            out.length(tag::STRING).and_then(|()| out.string(text.as_bytes())).unwrap();
        } else if let Some(number) = item.as_u64() {
            out.length(tag::UNSIGNED).and_then(|()| out.length(number)).unwrap();
        } else {
            out.length(tag::DOUBLE).and_then(|()| out.raw(&item.as_f64().unwrap().to_le_bytes())).unwrap();
        }
    }
    out.length(tag::END).unwrap();
    let module = Module { id: module_id::id_of(name.as_bytes()).unwrap() | encoding, items: bytes.into() };
    let shown = DecodedView::of_key(&Data::Module(module), &Default::default()).map_err(|error| error.to_string())?;
    Ok(serde_json::from_slice(&shown.content.load().unwrap()).unwrap())
}

#[test]
fn modules_show_their_parameters() {
    let slot = |count: char| format!("{}{count}\0\0\0\0\0\0\0", "\0".repeat(16));
    let heap = slot('\x02') + &slot('\0') + &slot('\x09');
    let sample = "\x05\0\0\0\0\0\0\0\0\0\0\0\0\0\0\x40";
    let cases = [
        ("MBbloom--", 4, json!([3, 1, 5, 2, 100, 0.005, 8, 11.0, 1152, 0, "bits", 3]), "/filters/0/bits", json!(1152)),
        ("MBbloom--", 4, json!([3, 1, 8, 2, 100, 0.01, 8, 11.0, 1152, 0, "bits", 3]), "/expansion", json!(null)),
        ("MBbloom--", 0, json!([3, 1, 100, 0.01, 7, 9.5, "bits", 3]), "/filters/0/error_rate", json!(0.01)),
        ("bloomfltr", 1, json!([2, 2, 0.01, 0.5, 1, "a", 100, "b", 200, 7]), "/filters/1/items", json!(7)),
        ("MBbloomCF", 4, json!([1, 512, 9, 1, 2, 20, 1, 512, "table"]), "/max_iterations", json!(20)),
        ("CMSk-TYPE", 0, json!([2000, 5, 42, "table"]), "/count", json!(42)),
        (
            "TopK-TYPE",
            0,
            json!([3, 8, 7, 0.9, "table", heap, "b\0", "\0", "a\0"]),
            "/top",
            json!([{"item": "a", "count": 9}, {"item": "b", "count": 2}]),
        ),
        (
            "TDIS-TYPE",
            0,
            json!([100.0, 1.0, 2.0, 610, 2, 0, 1, 4.0, 0.0, 1.0, 2.0, 3.0, 1.0]),
            "/centroids/0",
            json!({"mean": 1.0, "weight": 3.0}),
        ),
        (
            "TSDB-TYPE",
            9,
            json!(["t", 0, 16, 1, 5, 2.0, 1, 2, 0, 0, 0.0, 0, 1, "d", 60, 0, 2, 0, 1, 2.0, 2.0, 1, 5, 1, 16, sample]),
            "/samples",
            json!([[5, 2.0]]),
        ),
    ];
    for (name, encoding, items, pointer, expected) in cases {
        assert_eq!(module_json(name, encoding, items.clone()).unwrap().pointer(pointer), Some(&expected), "{name}");
        let cut = Value::from(&items.as_array().unwrap()[..3]);
        assert!(module_json(name, encoding, cut).unwrap_err().contains("cannot be decoded"), "{name}");
        assert!(module_json(name, 99, items).unwrap_err().contains("encoding 99"), "{name}");
    }
}

fn problem_of(bytes: &[u8]) -> String {
    codec::decode(bytes, &[]).unwrap_err().to_string()
}

fn java_class(name: &[u8], parent: &[u8]) -> Vec<u8> {
    [b"\x72", &(name.len() as u16).to_be_bytes()[..], name, &[0; 8], b"\x02\0\0\x78", parent].concat()
}

#[test]
fn the_parsers_of_graphs_keep_the_limits() {
    let array = [b"\x75", &java_class(b"[L", b"\x70")[..], b"\0\0\0\x01"].concat();
    for (header, level) in
        [(&b"\x04\x08"[..], &b"[\x06"[..]), (b"\0\0\0\x02", b"\x14\x01\x06\0"), (b"\xac\xed\0\x05", &array)]
    {
        assert!(problem_of(&[header, &level.repeat(100_000)].concat()).contains("nested deeper"), "{header:?}");
    }
    // Each array holds the next one twice.
    let links = (1..=40).rev().flat_map(|number: u8| [b'@', number + 5]);
    let doubling = [b"\x04\x08", &b"[\x07".repeat(40)[..], b"[\0", &Vec::from_iter(links)].concat();
    assert!(problem_of(&doubling).contains("items"));

    let own_parent = [b"\xac\xed\0\x05\x73", &java_class(b"A", b"\x71\0\x7e\0\0")[..]].concat();
    assert!(problem_of(&own_parent).contains("damaged"));
    let long_name = java_class(&b"\xc0\x80".repeat(30_000), b"\x70");
    let repeated_name = [b"\xac\xed\0\x05", &long_name[..], &b"\x71\0\x7e\0\0".repeat(200_000)].concat();
    assert!(problem_of(&repeated_name).contains("MiB"));
}

#[test]
fn a_ruby_string_is_converted_once() {
    let label = b"\x06:\x0dencoding\"\x0bcp1252";
    let wrapped = [b"\x04\x08", &b"Ie:\x06a".repeat(12)[..], b"\"\x06\xe9", &label.repeat(12)].concat();
    assert_eq!(json_of(&wrapped), json!("é"));
}
