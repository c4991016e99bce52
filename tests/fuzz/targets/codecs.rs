//! The codecs: any bytes decode or fail within the limits, what is made here is JSON, and an edit reads back.
//! The first byte chooses a start, so that the parsers behind a signature are reached.
#![no_main]

use std::sync::LazyLock;

use rdbfs::codec::{self, DecodedView, DecoderRule, NamedCodecs};
use rdbfs::rdb::module::Module;
use rdbfs::rdb::{Data, Text, module_id};

const STARTS: [&[u8]; 13] = [
    b"",
    b"\x80\x04\x95\0\0\0\0\0\0\0\0",
    b"a:2:{",
    b"\x82\xa1k",
    b"HYLL\x01\0\0\0",
    b"{\"k\":\"",
    b"\xac\xed\0\x05",
    b"\xac\xed\0\x05sr\0\x0djava.time.Ser\0\0\0\0\0\0\0\0\x0c\0\0xpw",
    b"\xac\xed\0\x05sr\0\x11java.util.HashMap\0\0\0\0\0\0\0\0",
    b"\x04\x08",
    b"\0\0\0\x02",
    b"\0\x11\x01\0\0\0\0\0\0\0\0",
    b"\xff\x06\0\0sNaPpY",
];
/// Half of the values get one of these.
const RULES: [&str; 6] = [
    "*=brotli",
    "*=snappy",
    "*=deflate",
    "*=base64+snappy",
    "*=protobuf",
    concat!("*=protobuf:", env!("CARGO_MANIFEST_DIR"), "/../applications/customer.descriptors:shop.Customer"),
];
static NAMED: LazyLock<[NamedCodecs; 6]> = LazyLock::new(|| RULES.map(|rule| DecoderRule::parse(rule).unwrap().codecs));
const MODULES: [&str; 8] =
    ["TSDB-TYPE", "vectorset", "MBbloom--", "bloomfltr", "MBbloomCF", "CMSk-TYPE", "TopK-TYPE", "TDIS-TYPE"];

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let [choice, encoding, rest @ ..] = input else { return };
    let choice = usize::from(*choice) % (STARTS.len() + MODULES.len());
    let named = NAMED.get(usize::from(encoding % 12)).cloned().unwrap_or_default();
    let Some(start) = STARTS.get(choice) else {
        let id = module_id::id_of(MODULES[choice - STARTS.len()].as_bytes()).unwrap() | u64::from(encoding % 10);
        if let Ok(shown) = DecodedView::of_key(&Data::Module(Module { id, items: rest.to_vec().into() }), &named) {
            assert!(codec::is_document(&shown.content.load().unwrap()));
        }
        return;
    };
    let value = [start, rest].concat();
    codec::sight(&value);
    codec::search(&value, &named, &mut |_| {});
    let Ok(shown) = DecodedView::of_text(&Text::Borrowed(&value), &named) else { return };
    let content = shown.content.load().unwrap();
    if shown.why_read_only().is_some() {
        // What follows a header is shown as it is, and so need not be JSON.
        let has_header = shown.codecs.is_some_and(|codecs| codecs.contains("header"));
        return assert!(has_header || codec::is_document(&[b"[", &content[..], b"]"].concat()));
    }
    if let Ok(same) = shown.encode(&shown.content) {
        assert_eq!(same.bytes, value);
    }
    let edited: Vec<u8> = content.iter().map(|byte| if byte == encoding { b'e' } else { *byte }).collect();
    let _ = shown.encode(&Text::Borrowed(&edited));
});
