//! The patterns of Redis's `KEYS`: `*`, `?`, `[a-z]`, `[^a]` and `\`, over bytes.

use regex::bytes::Regex;

#[derive(Clone, Debug)]
pub struct Glob(Regex);

/// The regular expression that matches just this byte.
fn literal(byte: u8) -> String {
    format!("\\x{byte:02x}")
}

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
                (b'\\', _) => expression.push_str(&literal(rest.next().unwrap_or(byte))),
                _ => expression.push_str(&literal(byte)),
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
