//! The glob patterns of Redis's `KEYS`: `*`, `?`, `[a-z]`, `[^a]` and `\`, over bytes.
//!
//! No pattern is invalid, and each means what it does to a server: an unclosed class ends with the pattern, a range may
//! run backwards, and the `]` in `[a-]` is the end of a range and not of the class.

use std::ffi::c_char;

#[derive(Clone, Debug)]
enum GlobToken {
    Star,
    Byte(u8),
    /// A set of bytes, as a flag for each byte value.
    Class(Box<[bool; 256]>),
}

#[derive(Clone, Debug)]
pub struct Glob {
    pattern: Vec<u8>,
    tokens: Vec<GlobToken>,
    /// The bytes that the pattern starts with. These and the next tokens can match in only one place.
    prefix: Vec<u8>,
    /// The number of tokens after the last star, or after the prefix if there is no star.
    suffix_len: usize,
}

impl GlobToken {
    #[inline]
    fn takes(&self, byte: u8) -> bool {
        match self {
            Self::Star => true,
            Self::Byte(own) => *own == byte,
            Self::Class(takes) => takes[usize::from(byte)],
        }
    }
}

/// Reads what follows a `[`, and returns the rest of the pattern.
fn class(pattern: &[u8]) -> (GlobToken, &[u8]) {
    let is_negated = pattern.first() == Some(&b'^');
    let mut rest = &pattern[usize::from(is_negated)..];
    let mut takes = Box::new([is_negated; 256]);
    loop {
        let (first, last) = match rest {
            [] => return (GlobToken::Class(takes), rest),
            [b']', after @ ..] => return (GlobToken::Class(takes), after),
            [b'\\', byte, after @ ..] => {
                rest = after;
                (*byte, *byte)
            }
            [first, b'-', last, after @ ..] => {
                rest = after;
                (*first, *last)
            }
            [byte, after @ ..] => {
                rest = after;
                (*byte, *byte)
            }
        };
        // A server compares C's `char`, so on x86 the bytes above 127 come before the others.
        let (first, last) = (first as c_char, last as c_char);
        for byte in first.min(last)..=first.max(last) {
            takes[usize::from(byte.to_ne_bytes()[0])] = !is_negated;
        }
    }
}

impl Glob {
    pub fn new(pattern: &[u8]) -> Self {
        let mut tokens = Vec::new();
        let mut rest = pattern;
        loop {
            let (token, after) = match rest {
                [] => break,
                [b'*', after @ ..] => (GlobToken::Star, after),
                [b'?', after @ ..] => (GlobToken::Class(Box::new([true; 256])), after),
                [b'[', after @ ..] => class(after),
                [b'\\', byte, after @ ..] | [byte, after @ ..] => (GlobToken::Byte(*byte), after),
            };
            tokens.push(token);
            rest = after;
        }
        let byte_of = |token: &GlobToken| if let GlobToken::Byte(byte) = token { Some(*byte) } else { None };
        let prefix: Vec<u8> = tokens.iter().map_while(byte_of).collect();
        let suffix_len =
            tokens[prefix.len()..].iter().rev().take_while(|token| !matches!(token, GlobToken::Star)).count();
        Self { pattern: pattern.to_vec(), tokens, prefix, suffix_len }
    }

    pub(crate) fn pattern(&self) -> &[u8] {
        &self.pattern
    }

    /// Whether the pattern has no wildcards, and so matches only one name.
    pub(crate) fn is_literal(&self) -> bool {
        self.prefix.len() == self.tokens.len()
    }

    pub fn matches(&self, name: &[u8]) -> bool {
        if name.is_empty() {
            // A server treats a lone star as "every key", but two stars do not match the empty name.
            return matches!(self.tokens[..], [] | [GlobToken::Star]);
        }
        let Some(rest) = name.strip_prefix(&self.prefix[..]) else { return false };
        let Some(middle_len) = rest.len().checked_sub(self.suffix_len) else { return false };
        let (tokens, suffix) = self.tokens.split_at(self.tokens.len() - self.suffix_len);
        let has_suffix =
            suffix.iter().zip(&rest[middle_len..]).fold(true, |so_far, (token, byte)| so_far & token.takes(*byte));
        match &tokens[self.prefix.len()..] {
            [GlobToken::Star] => has_suffix,
            middle => has_suffix && match_with_retries(middle, &rest[..middle_len]),
        }
    }
}

fn match_with_retries(tokens: &[GlobToken], name: &[u8]) -> bool {
    let (mut token, mut at) = (0, 0);
    // The token after the latest star, and where in the name it was last tried. Earlier stars need no second try.
    let mut retry: Option<(usize, usize)> = None;
    while at < name.len() {
        let is_taken = match tokens.get(token) {
            Some(GlobToken::Star) if token + 1 == tokens.len() => return true,
            Some(GlobToken::Star) => {
                token += 1;
                retry = Some((token, at));
                continue;
            }
            Some(one) => one.takes(name[at]),
            None => false,
        };
        if is_taken {
            token += 1;
            at += 1;
        } else if let Some((after_star, tried)) = retry {
            token = after_star;
            at = tried + 1;
            retry = Some((token, at));
        } else {
            return false;
        }
    }
    tokens[token..].iter().all(|token| matches!(token, GlobToken::Star))
}
