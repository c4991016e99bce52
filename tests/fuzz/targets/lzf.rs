//! LZF: any bytes round-trip, and any bytes as compressed data decode the same whole and in pieces, or fail both ways.
#![no_main]

use rdbfs::rdb::large_text::{self, LargeText};
use rdbfs::rdb::{Source, lzf};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let mut whole = Vec::new();
    if let Some(packed) = lzf::compress(input, &mut Vec::new()) {
        lzf::decompress(packed, input.len(), &mut whole).unwrap();
        assert_eq!(whole, input);
    }
    let Some((len, packed)) = input.split_first_chunk() else { return };
    let len = 1 + usize::from(u16::from_le_bytes(*len));
    let is_sound = lzf::decompress(packed, len, &mut whole).is_ok();
    let text = LargeText {
        source: Source::memory(packed.to_vec()),
        at: 0,
        len: len as u64,
        packed: Some(packed.len() as u64),
    };
    let (mut from, mut pieces) = (large_text::LzfCheckpoint::default(), Vec::new());
    while from.produced < text.len {
        let Ok((buffer, start)) = large_text::decode_piece(&text, &mut from, 300, Vec::new()) else {
            return assert!(!is_sound);
        };
        pieces.extend_from_slice(&buffer[start..]);
    }
    assert!(is_sound && pieces == whole);
});
