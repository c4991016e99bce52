//! One container, wrapped as each type that holds one. What validates must survive being encoded anew.
#![no_main]

use rdbfs::rdb::backlen::Backlen;
use rdbfs::rdb::{Format, Layout, Source, Writer, transcode, validate};

const PREFIXES: [(Layout, &[u8]); 12] = [
    (Layout::Zipmap, b""),
    (Layout::Intset, b""),
    (Layout::ListZiplist, b""),
    (Layout::ZsetZiplist, b""),
    (Layout::HashZiplist, b""),
    (Layout::SetListpack, b""),
    (Layout::ZsetListpack, b""),
    (Layout::HashListpack, b""),
    (Layout::HashListpackTtl, &[0; 8]),
    (Layout::QuickZiplist, b"\x01"),
    (Layout::Quicklist, b"\x01\x02"),
    (Layout::Stream(1), b"\x01\x10\0\0\0\0\0\0\0\x01\0\0\0\0\0\0\0\0"),
];
/// No entries, the highest possible last ID, and no groups.
const STREAM_END: &[u8] = b"\0\x81\xff\xff\xff\xff\xff\xff\xff\xff\x81\xff\xff\xff\xff\xff\xff\xff\xff\0";

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let format = Format { backlen: Some(Backlen::Short), ..Format::redis(14) };
    for (layout, prefix) in PREFIXES {
        let mut container = input.to_vec();
        // A fuzzer would seldom guess the size that ziplists and listpacks start with.
        if let Some(size) = container.first_chunk_mut().filter(|_| !matches!(layout, Layout::Zipmap | Layout::Intset)) {
            *size = (input.len() as u32).to_le_bytes();
        }
        let mut bytes = prefix.to_vec();
        Writer::new(&mut bytes, format, false).plain_string(&container).unwrap();
        bytes.extend(if layout == Layout::Stream(1) { STREAM_END } else { b"" });
        let size = bytes.len() as u64;
        let value = transcode::locate(Source::memory(bytes), layout, 0).unwrap();
        let Ok(findings) = validate::whole(&value, size) else { continue };
        // An expiry out of range is refused, which is right.
        if let Ok((copy, size)) = value.open(|value| transcode::store(&mut value.data(&mut Vec::new())?, format, true))
        {
            assert_eq!(validate::whole(&copy, size).unwrap().elements, findings.elements);
        }
    }
});
