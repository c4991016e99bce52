//! Splitting a line into words, the way that a server splits a line of its configuration.

/// What may follow a closing quote. Only Valkey lets the word continue.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum AfterQuote {
    Space,
    Anything,
}

/// C's `isspace`.
fn is_space(byte: u8) -> bool {
    byte.is_ascii_whitespace() || byte == 0x0b
}

/// Adds the text up to the closing quote to `word`, and returns what follows that.
fn read_quoted<'a>(quote: u8, mut rest: &'a [u8], word: &mut Vec<u8>) -> Option<&'a [u8]> {
    let hex = |digit: &u8| char::from(*digit).to_digit(16).unwrap_or(0) as u8;
    loop {
        let (byte, after) = match (quote, rest) {
            (_, []) => return None,
            (_, [first, after @ ..]) if *first == quote => return Some(after),
            (b'"', [b'\\', b'x', high, low, after @ ..]) if high.is_ascii_hexdigit() && low.is_ascii_hexdigit() => {
                (hex(high) << 4 | hex(low), after)
            }
            (b'"', [b'\\', b'n', after @ ..]) => (b'\n', after),
            (b'"', [b'\\', b'r', after @ ..]) => (b'\r', after),
            (b'"', [b'\\', b't', after @ ..]) => (b'\t', after),
            (b'"', [b'\\', b'b', after @ ..]) => (0x08, after),
            (b'"', [b'\\', b'a', after @ ..]) => (0x07, after),
            (b'"', [b'\\', byte, after @ ..]) | (_, [b'\\', byte @ b'\'', after @ ..]) | (_, [byte, after @ ..]) => {
                (*byte, after)
            }
        };
        word.push(byte);
        rest = after;
    }
}

/// Splits a line into words. Returns `None` if a quote is unclosed, or is followed by something that is not allowed.
pub(crate) fn split(mut rest: &[u8], after_quote: AfterQuote) -> Option<Vec<Vec<u8>>> {
    let mut words = Vec::new();
    while let Some(start) = rest.iter().position(|byte| !is_space(*byte)) {
        rest = &rest[start..];
        let mut word = Vec::new();
        while let [byte, after @ ..] = rest {
            match byte {
                b' ' | b'\t' | b'\r' => break,
                b'"' | b'\'' => {
                    rest = read_quoted(*byte, after, &mut word)?;
                    if after_quote == AfterQuote::Space {
                        if rest.first().is_some_and(|next| !is_space(*next)) {
                            return None;
                        }
                        break;
                    }
                }
                _ => {
                    word.push(*byte);
                    rest = after;
                }
            }
        }
        words.push(word);
    }
    Some(words)
}
