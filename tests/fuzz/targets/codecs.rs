//! The codecs: any bytes decode or fail within the limits, what is made here is JSON, and an edit reads back.
//! The first byte chooses a start, so that the parsers behind a signature are reached.
#![no_main]

use rdbfs::codec::{self, DecodedView};
use rdbfs::rdb::module::Module;
use rdbfs::rdb::module_id;
use rdbfs::rdb::{Data, Text};

const STARTS: [&[u8]; 6] =
    [b"", b"\x80\x04\x95\0\0\0\0\0\0\0\0", b"a:2:{", b"\x82\xa1k", b"HYLL\x01\0\0\0", b"{\"k\":\""];
const MODULES: [&str; 8] =
    ["TSDB-TYPE", "vectorset", "MBbloom--", "bloomfltr", "MBbloomCF", "CMSk-TYPE", "TopK-TYPE", "TDIS-TYPE"];

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let [choice, encoding, rest @ ..] = input else { return };
    let choice = usize::from(*choice) % (STARTS.len() + MODULES.len());
    let Some(start) = STARTS.get(choice) else {
        let id = module_id::id_of(MODULES[choice - STARTS.len()].as_bytes()).unwrap() | u64::from(encoding % 10);
        if let Ok(shown) = DecodedView::of_key(&Data::Module(Module { id, items: rest.to_vec().into() })) {
            assert!(codec::is_document(&shown.content.load().unwrap()));
        }
        return;
    };
    let value = [start, rest].concat();
    codec::sight(&value);
    codec::search(&value, &mut |_| {});
    let Ok(shown) = DecodedView::of_text(&Text::Borrowed(&value)) else { return };
    let content = shown.content.load().unwrap();
    if shown.why_read_only().is_some() {
        return assert!(codec::is_document(&[b"[", &content[..], b"]"].concat()));
    }
    if let Ok(same) = shown.encode(&shown.content) {
        assert_eq!(same.bytes, value);
    }
    let edited: Vec<u8> = content.iter().map(|byte| if byte == encoding { b'e' } else { *byte }).collect();
    let _ = shown.encode(&Text::Borrowed(&edited));
});
