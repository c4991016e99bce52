//! Telling text from binary data, and meaningful text from a coincidence.

/// The evidence, in bits, that rules out a coincidence. About one random word in 16 million has this much.
pub(crate) const NEEDED_EVIDENCE: i64 = 24;

/// Whether the bytes are UTF-8 with no control characters, except white space and the ESC of colour codes.
#[inline]
pub(crate) fn is_text(bytes: &[u8]) -> bool {
    // Without an early exit, the compiler checks many bytes at a time.
    let is_printable = bytes.iter().fold(true, |so_far, byte| so_far & (b' '..=b'~').contains(byte));
    is_printable || (std::str::from_utf8(bytes).is_ok() && !bytes.iter().copied().any(is_control))
}

/// Whether the bytes are text that cannot contain any encoding, as most names and many values are. Base64 needs
/// capitals, PHP needs semicolons, a pickle needs newlines, and JSON escapes need backslashes.
#[inline]
pub(crate) fn is_simple(bytes: &[u8]) -> bool {
    // Eight bytes are checked at once. The last ones may overlap those before them.
    if let Some(last) = bytes.last_chunk() {
        let is_simple = |word: &[u8; 8]| are_simple(u64::from_ne_bytes(*word));
        is_simple(last) && bytes.as_chunks().0.iter().all(is_simple)
    } else if let (Some(first), Some(last)) = (bytes.first_chunk(), bytes.last_chunk()) {
        are_simple(u64::from(u32::from_ne_bytes(*first)) << 32 | u64::from(u32::from_ne_bytes(*last)))
    } else {
        are_simple(bytes.iter().fold(u64::from_ne_bytes([b' '; 8]), |word, byte| word << 8 | u64::from(*byte)))
    }
}

/// Whether each byte of a word is printable ASCII, and no capital, semicolon or backslash.
#[inline(always)]
fn are_simple(word: u64) -> bool {
    const EACH: u64 = u64::from_ne_bytes([1; 8]);
    /// The bytes at which a range of simple bytes starts or ends. A simple byte has reached an odd number of them.
    const EDGES: [u8; 8] = [b' ', b';', b';' + 1, b'A', b'Z' + 1, b'\\', b'\\' + 1, b'~' + 1];
    // The sum sets the top bit of each byte that has reached the edge.
    let is_odd = EDGES.iter().fold(0, |is_odd, edge| is_odd ^ word.wrapping_add(EACH * u64::from(0x80 - edge)));
    is_odd & !word & (EACH * 0x80) == EACH * 0x80
}

/// Whether the bytes are the start of some text. They may end in the middle of a character.
#[inline]
pub(crate) fn is_start_of_text(bytes: &[u8]) -> bool {
    !bytes.iter().copied().any(is_control) && std::str::from_utf8(bytes).err().is_none_or(|it| it.error_len().is_none())
}

fn is_control(byte: u8) -> bool {
    matches!(byte, 0..=0x08 | 0x0e..=0x1a | 0x1c..=0x1f | 0x7f)
}

/// The evidence, in bits, that these bytes are text and not random.
pub(crate) fn evidence(bytes: &[u8]) -> i64 {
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

/// The runs of text in some bytes that are too long to be a coincidence.
pub(crate) fn phrases(bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    let runs = bytes.utf8_chunks().flat_map(|chunk| chunk.valid().as_bytes().split(|byte| is_control(*byte)));
    runs.filter(|run| evidence(run) >= NEEDED_EVIDENCE)
}

#[cfg(test)]
mod tests {
    #[test]
    fn one_byte_anywhere_decides_whether_text_is_simple() {
        for (len, byte) in (1..20).flat_map(|len| (0..=255).map(move |byte: u8| (len, byte))) {
            let expected = (b' '..=b'~').contains(&byte) && !byte.is_ascii_uppercase() && !b";\\".contains(&byte);
            for at in 0..len {
                let mut text = vec![b'~'; len];
                text[at] = byte;
                assert_eq!(super::is_simple(&text), expected, "{text:?}");
            }
        }
    }
}
