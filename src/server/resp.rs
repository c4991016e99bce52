//! Commands and replies in version 2 of the servers' protocol.

use std::io::{self, BufRead, Read};

/// No reply that rdbfs asks for is nested this deeply.
const MOST_LEVELS: usize = 16;
const LONGEST_LINE: u64 = 64 << 10;

#[derive(Clone, Default)]
pub(crate) struct Command {
    count: usize,
    words: Vec<u8>,
}

pub(crate) fn command(verb: &str) -> Command {
    let mut command = Command::default();
    command.arg(verb);
    command
}

pub(crate) fn push_count(out: &mut Vec<u8>, mark: u8, count: u64) {
    out.push(mark);
    out.extend_from_slice(itoa::Buffer::new().format(count).as_bytes());
    out.extend_from_slice(b"\r\n");
}

pub(crate) fn push_word(out: &mut Vec<u8>, word: &[u8]) {
    push_count(out, b'$', word.len() as u64);
    out.extend_from_slice(word);
    out.extend_from_slice(b"\r\n");
}

pub(crate) fn push_command(out: &mut Vec<u8>, words: &[&[u8]]) {
    push_count(out, b'*', words.len() as u64);
    for word in words {
        push_word(out, word);
    }
}

impl Command {
    pub(crate) fn arg(&mut self, word: impl AsRef<[u8]>) -> &mut Self {
        self.count += 1;
        push_word(&mut self.words, word.as_ref());
        self
    }

    pub(crate) fn number(&mut self, number: impl itoa::Integer) -> &mut Self {
        self.arg(itoa::Buffer::new().format(number))
    }

    pub(crate) fn pairs(&mut self, pairs: &[(Vec<u8>, Vec<u8>)]) -> &mut Self {
        for (name, value) in pairs {
            self.arg(name).arg(value);
        }
        self
    }

    pub(crate) fn packed(&self) -> Vec<u8> {
        let mut out = Vec::with_capacity(self.words.len() + 16);
        push_count(&mut out, b'*', self.count as u64);
        out.extend_from_slice(&self.words);
        out
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Reply {
    Nil,
    Okay,
    Int(i64),
    Bytes(Vec<u8>),
    Array(Vec<Reply>),
    Refusal(String),
}

pub(crate) fn not_a_server() -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, "it does not answer as Redis or Valkey does")
}

/// Reads the line that starts a reply, and returns its first byte and the rest.
pub(crate) fn read_line<'l>(from: &mut impl BufRead, line: &'l mut Vec<u8>) -> io::Result<(u8, &'l [u8])> {
    line.clear();
    // Look at one byte first, because another protocol may never send the end of a line.
    from.by_ref().take(1).read_until(b'\n', line)?;
    match line[..] {
        [] => return Err(io::ErrorKind::UnexpectedEof.into()),
        [b'\n'] => return Ok((b'\n', &[])),
        [b'+' | b'-' | b':' | b'$' | b'*'] => {}
        _ => return Err(not_a_server()),
    }
    from.by_ref().take(LONGEST_LINE).read_until(b'\n', line)?;
    match &line[..] {
        [mark, rest @ .., b'\r', b'\n'] => Ok((*mark, rest)),
        _ if line.ends_with(b"\n") || line.len() as u64 > LONGEST_LINE => Err(not_a_server()),
        _ => Err(io::ErrorKind::UnexpectedEof.into()),
    }
}

pub(crate) fn parse_integer<T: std::str::FromStr>(digits: &[u8]) -> Option<T> {
    std::str::from_utf8(digits).ok()?.parse().ok()
}

impl Reply {
    /// `line` is only a buffer. Memory grows with the bytes that arrive, and not with the lengths that they state.
    pub(crate) fn read(from: &mut impl BufRead, line: &mut Vec<u8>, level: usize) -> io::Result<Self> {
        let (mark, rest) = read_line(from, line)?;
        match (mark, parse_integer::<i64>(rest)) {
            (b'+', _) if rest == b"OK" => Ok(Self::Okay),
            (b'+', _) => Ok(Self::Bytes(rest.to_vec())),
            (b'-', _) => Ok(Self::Refusal(String::from_utf8_lossy(rest).into())),
            (b':', Some(number)) => Ok(Self::Int(number)),
            (b'$' | b'*', Some(-1)) => Ok(Self::Nil),
            (b'$', Some(len @ 0..)) => {
                let mut bytes = Vec::with_capacity(len.min(1 << 20) as usize);
                from.by_ref().take(len as u64).read_to_end(&mut bytes)?;
                let mut end = [0; 2];
                from.read_exact(&mut end)?;
                if end == *b"\r\n" { Ok(Self::Bytes(bytes)) } else { Err(not_a_server()) }
            }
            (b'*', Some(count @ 0..)) if level < MOST_LEVELS => {
                (0..count).map(|_| Self::read(from, line, level + 1)).collect::<io::Result<_>>().map(Self::Array)
            }
            _ => Err(not_a_server()),
        }
    }

    /// Returns the code and the message of a reply that is an error.
    pub(crate) fn refusal(&self) -> Option<(&str, &str)> {
        let Self::Refusal(line) = self else { return None };
        let (code, details) = line.split_once(' ').unwrap_or((line, ""));
        // A server quotes the arguments of a command that it does not know. Cut them off, because they are user data.
        Some((code, details.split_once(", with args beginning with").map_or(details, |(start, _)| start)))
    }

    /// Whether the server has no such command, or does not let this user run it.
    pub(crate) fn is_denial(&self) -> bool {
        self.refusal()
            .is_some_and(|(code, details)| code == "NOPERM" || details.to_ascii_lowercase().starts_with("unknown "))
    }

    pub(crate) fn bytes(&self) -> &[u8] {
        if let Self::Bytes(bytes) = self { bytes } else { &[] }
    }

    pub(crate) fn text(&self) -> String {
        match self {
            Self::Int(number) => number.to_string(),
            _ => String::from_utf8_lossy(self.bytes()).into(),
        }
    }

    pub(crate) fn integer(&self) -> Option<i64> {
        if let Self::Int(number) = self { Some(*number) } else { parse_integer(self.bytes()) }
    }

    pub(crate) fn items(&self) -> &[Self] {
        if let Self::Array(items) = self { items } else { &[] }
    }

    /// Looks up a name in an array of names and values.
    pub(crate) fn member(&self, name: &str) -> Option<&Self> {
        let pairs = self.items().as_chunks::<2>().0;
        pairs.iter().find(|[key, _]| key.bytes() == name.as_bytes()).map(|[_, value]| value)
    }

    /// Reads the reply to `TIME` as Unix milliseconds.
    pub(crate) fn time_ms(&self) -> Option<i64> {
        let [seconds, micros] = self.items() else { return None };
        Some(seconds.integer()?.saturating_mul(1000).saturating_add(micros.integer()? / 1000))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(mut bytes: &[u8]) -> Result<Reply, io::ErrorKind> {
        Reply::read(&mut bytes, &mut Vec::new(), 0).map_err(|error| error.kind())
    }

    #[test]
    fn a_reply_that_is_cut_anywhere_is_an_error() {
        let whole = b"*3\r\n$4\r\na\r\nb\r\n:-7\r\n$-1\r\n";
        assert_eq!(read(whole), Ok(Reply::Array(vec![Reply::Bytes(b"a\r\nb".into()), Reply::Int(-7), Reply::Nil])));
        for len in 0..whole.len() {
            assert_eq!(read(&whole[..len]), Err(io::ErrorKind::UnexpectedEof), "{len}");
        }
    }

    #[test]
    fn stated_lengths_and_depths_are_not_trusted() {
        assert_eq!(read(b"$9223372036854775807\r\nab"), Err(io::ErrorKind::UnexpectedEof));
        assert_eq!(read(b"*9223372036854775807\r\n:1\r\n"), Err(io::ErrorKind::UnexpectedEof));
        assert_eq!(read(&b"*1\r\n".repeat(100_000)), Err(io::ErrorKind::InvalidData));
    }
}
