//! Parses the records of an AOF: commands in RESP, and annotations, which are lines that start with `#`.

use smallvec::SmallVec;

/// The size limit of a command. A server accepts at most 1 GiB, unless `client-query-buffer-limit` is raised.
pub(crate) const LONGEST_COMMAND: usize = 2 << 30;
/// The length limit of an annotation, which is as much of a line as a server reads.
const LONGEST_NOTE: usize = 1024;
const MOST_DIGITS: usize = 18;

pub(crate) type Words<'a> = SmallVec<[&'a [u8]; 8]>;

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum LogRecord {
    Command,
    /// A `#TS:` annotation, with its time in Unix seconds.
    Time(i64),
    Note,
    /// A `#TS:` annotation whose time is not valid. A server skips it like any other annotation.
    BadTime,
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum ParseError {
    /// More input is needed: the record has at least this many bytes.
    Incomplete(usize),
    /// The record is malformed. The fields are the offset within the record, and what is wrong there.
    Bad(usize, &'static str),
}

#[inline]
fn expect_line_end(bytes: &[u8], at: usize, takes_lf: bool, why: &'static str) -> Result<usize, ParseError> {
    match bytes.get(at..) {
        Some([b'\r', b'\n', ..]) => Ok(at + 2),
        None | Some([] | [b'\r']) => Err(ParseError::Incomplete(at + 2)),
        Some([b'\n', ..]) if takes_lf => Ok(at + 1),
        Some([b'\n', ..]) => {
            Err(ParseError::Bad(at, "a line ends in LF and not in CR LF, as if an editor had changed it"))
        }
        Some(_) => Err(ParseError::Bad(at, why)),
    }
}

/// Parses the decimal number at `start`, and returns it with the offset of the next line.
#[inline]
fn count(bytes: &[u8], start: usize, takes_lf: bool) -> Result<(usize, usize), ParseError> {
    const NO_NUMBER: &str = "a length is not a number";
    let (mut number, mut at) = (0u64, start);
    while let Some(digit @ b'0'..=b'9') = bytes.get(at).filter(|_| at - start < MOST_DIGITS) {
        number = number * 10 + u64::from(digit - b'0');
        at += 1;
    }
    if at == start && at < bytes.len() {
        return Err(ParseError::Bad(at, NO_NUMBER));
    }
    let number = usize::try_from(number).unwrap_or(usize::MAX / 2);
    Ok((number, expect_line_end(bytes, at, takes_lf, NO_NUMBER)?))
}

fn note(bytes: &[u8]) -> Result<(LogRecord, usize), ParseError> {
    let Some(end) = memchr::memchr(b'\n', &bytes[..bytes.len().min(LONGEST_NOTE)]) else {
        return Err(match bytes.len() {
            LONGEST_NOTE.. => ParseError::Bad(0, "a line that starts with # is longer than 1024 bytes"),
            len => ParseError::Incomplete(len + 1),
        });
    };
    let Some(digits) = bytes[..end].strip_prefix(b"#TS:") else { return Ok((LogRecord::Note, end + 1)) };
    let seconds = std::str::from_utf8(digits).ok().and_then(|digits| digits.trim().parse::<u32>().ok());
    Ok((seconds.map_or(LogRecord::BadTime, |seconds| LogRecord::Time(seconds.into())), end + 1))
}

/// Returns the record at the start of `bytes` and its length, and puts a command's words into `words`.
/// With `takes_lf`, a line may also end in a bare LF.
#[inline]
pub(crate) fn parse<'a>(
    bytes: &'a [u8],
    words: &mut Words<'a>,
    takes_lf: bool,
) -> Result<(LogRecord, usize), ParseError> {
    match bytes.first() {
        Some(b'*') => {}
        Some(b'#') => return note(bytes),
        Some(_) => return Err(ParseError::Bad(0, "a command does not start with *")),
        None => return Err(ParseError::Incomplete(1)),
    }
    let (word_count, mut at) = count(bytes, 1, takes_lf)?;
    if word_count == 0 {
        return Err(ParseError::Bad(1, "a command has no words"));
    }
    for _ in 0..word_count {
        match bytes.get(at) {
            Some(b'$') => {}
            Some(_) => return Err(ParseError::Bad(at, "a word does not start with $")),
            None => return Err(ParseError::Incomplete(at + 1)),
        }
        let (len, start) = count(bytes, at + 1, takes_lf)?;
        at = expect_line_end(bytes, start + len, takes_lf, "a word is not as long as is stated")?;
        words.push(&bytes[start..start + len]);
    }
    if words[0].is_empty() || !words[0].iter().all(u8::is_ascii_graphic) {
        return Err(ParseError::Bad(0, "a command's name is not text"));
    }
    Ok((LogRecord::Command, at))
}

#[cfg(test)]
mod tests {
    use super::*;

    const SET: &[u8] = b"*3\r\n$3\r\nset\r\n$0\r\n\r\n$4\r\n\r\n*1\r\n";

    #[test]
    fn words_hold_any_bytes() {
        let mut words = Words::new();
        assert_eq!(parse(SET, &mut words, false), Ok((LogRecord::Command, SET.len())));
        assert_eq!(words[..], [&b"set"[..], b"", b"\r\n*1"]);
    }

    #[test]
    fn every_start_of_a_record_asks_for_more_and_never_for_too_much() {
        for record in [SET, b"#TS:17\r\n"] {
            for len in 0..record.len() {
                let Err(ParseError::Incomplete(needed)) = parse(&record[..len], &mut Words::new(), false) else {
                    panic!("{len}")
                };
                assert!(needed > len && needed <= record.len() + 1, "{len}: {needed}");
            }
        }
    }

    #[test]
    fn malformed_records_are_bad() {
        for bad in
            ["*0\r\n", "*-1\r\n", "*1\n", "*1\r\n$-1\r\n", "*1\r\n$1\r\nab\r\n", "*1\r\n:1\r\n", "*1\r\n$1\r\n\0\r\n"]
        {
            assert!(matches!(parse(bad.as_bytes(), &mut Words::new(), false), Err(ParseError::Bad(..))), "{bad:?}");
        }
        assert!(matches!(
            parse(b"*1\r\n$99999999999999999999\r\n", &mut Words::new(), false),
            Err(ParseError::Bad(..))
        ));
    }
}
