//! The patterns of Redis's `KEYS`: `*`, `?`, `[a-z]`, `[^a]` and `\`, over bytes.

use std::fmt::Write;

use regex::bytes::Regex;

#[derive(Clone, Debug)]
pub struct Glob(Regex);

impl Glob {
    pub fn new(pattern: &[u8]) -> Result<Self, String> {
        let mut expression = String::from("(?s-u)^");
        let mut rest = pattern.iter().copied().peekable();
        let mut in_class = false;
        while let Some(byte) = rest.next() {
            match (byte, in_class) {
                (b'*', false) => expression.push_str(".*"),
                (b'?', false) => expression.push('.'),
                (b'[', false) => expression.push_str(if rest.next_if_eq(&b'^').is_some() { "[^" } else { "[" }),
                (b']' | b'-', true) => expression.push(char::from(byte)),
                (b'\\', _) => drop(write!(expression, "\\x{:02x}", rest.next().unwrap_or(byte))),
                _ => drop(write!(expression, "\\x{byte:02x}")),
            }
            in_class = if in_class { byte != b']' } else { byte == b'[' };
        }
        expression.push('$');
        Regex::new(&expression).map(Self).map_err(|_| "a [ class is not closed, is empty or runs backwards".into())
    }

    pub fn matches(&self, name: &[u8]) -> bool {
        self.0.is_match(name)
    }
}
