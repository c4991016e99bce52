//! Telling text from other bytes, and from chance.

/// In bits: about one random word in 16 million has this much.
pub const NEEDED_EVIDENCE: i64 = 24;

/// Whether it is UTF-8 without control characters, apart from those that space and colour text.
#[inline]
pub fn is_text(bytes: &[u8]) -> bool {
    // Without an early exit, this takes many bytes at a time.
    let is_printable = bytes.iter().fold(true, |so_far, byte| so_far & (b' '..=b'~').contains(byte));
    is_printable || (std::str::from_utf8(bytes).is_ok() && !bytes.iter().copied().any(is_control))
}

/// Whether it is text in which no encoding can be, as most names and many values are. Base64 has capitals, PHP
/// semicolons, a pickle line ends, and JSON hides things behind backslashes.
#[inline]
pub fn is_simple(bytes: &[u8]) -> bool {
    #[inline(always)]
    fn all_simple(bytes: &[u8]) -> bool {
        let is_simple =
            |byte: u8| matches!(byte, b' '..=b'~') & !byte.is_ascii_uppercase() & !matches!(byte, b';' | b'\\');
        bytes.iter().fold(true, |so_far, byte| so_far & is_simple(*byte))
    }
    // Blocks of a fixed size are checked at once. The last overlaps the one before it.
    if let Some(last) = bytes.last_chunk::<16>() {
        all_simple(last) && bytes.as_chunks::<16>().0.iter().all(|block| all_simple(block))
    } else if let (Some(first), Some(last)) = (bytes.first_chunk::<8>(), bytes.last_chunk::<8>()) {
        all_simple(first) & all_simple(last)
    } else {
        all_simple(bytes)
    }
}

/// Whether it is the start of text, which may end inside a character.
#[inline]
pub fn is_start_of_text(bytes: &[u8]) -> bool {
    !bytes.iter().copied().any(is_control) && std::str::from_utf8(bytes).err().is_none_or(|it| it.error_len().is_none())
}

fn is_control(byte: u8) -> bool {
    matches!(byte, 0..=0x08 | 0x0e..=0x1a | 0x1c..=0x1f | 0x7f)
}

/// How much likelier these bytes are as text than as random bytes, in bits.
pub fn evidence(bytes: &[u8]) -> i64 {
    let mut tenths: i64 = 0;
    for chunk in bytes.utf8_chunks() {
        for byte in chunk.valid().bytes() {
            tenths += match byte {
                b' ' => 40,
                b'a'..=b'z' => 26,
                b'0'..=b'9' | b'"' | b',' | b'.' | b':' | b'\n' => 20,
                b'-' | b'_' | b'@' | b'/' | 0x80.. => 10,
                b'A'..=b'Z' => 5,
                _ => 0,
            };
        }
    }
    tenths / 10
}

/// The runs of text in some bytes that are too long for chance.
pub fn phrases(bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    let runs = bytes.utf8_chunks().flat_map(|chunk| chunk.valid().as_bytes().split(|byte| is_control(*byte)));
    runs.filter(|run| evidence(run) >= NEEDED_EVIDENCE)
}
