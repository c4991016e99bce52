//! Splitting a key's name into the segments of its prefix.

use memchr::memmem::Finder;

/// Only this many bytes of a name are examined, so that a segment's length fits in a byte.
const LONGEST_PREFIX: usize = 200;

/// The prefixes that frameworks put directly before an ID, with no colon. If one starts with another, the longer must
/// come first.
const STEMS: [&str; 7] = [
    "django.contrib.sessions.cached_db",
    "django.contrib.sessions.cache",
    "views.decorators.cache.cache_page.",
    "views.decorators.cache.cache_header.",
    "template.cache.",
    "celery-task-meta-",
    "celery-taskset-meta-",
];

/// The segments of a prefix. Each is stored as a length byte, followed by its text and its separator.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub(crate) struct Prefix(Vec<u8>);

impl Prefix {
    #[inline]
    fn push(&mut self, text: &[u8], separator: &[u8]) {
        self.0.push((text.len() + separator.len()) as u8);
        self.0.extend_from_slice(text);
        self.0.extend_from_slice(separator);
    }

    pub(crate) fn segments(&self) -> impl Iterator<Item = &[u8]> {
        let mut rest = &self.0[..];
        std::iter::from_fn(move || {
            let (len, after) = rest.split_first()?;
            let segment;
            (segment, rest) = after.split_at(usize::from(*len));
            Some(segment)
        })
    }
}

/// Whether a segment is a number, a UUID or a hash. Such segments become `*`, or every key would have a prefix of its
/// own.
#[inline]
fn is_identifier(segment: &[u8]) -> bool {
    let is_hex = segment.len() >= 8 && segment.iter().all(|byte| byte.is_ascii_hexdigit() || *byte == b'-');
    !segment.is_empty() && (is_hex || segment.iter().all(u8::is_ascii_digit))
}

#[inline]
fn known_stem(name: &[u8]) -> Option<&'static [u8]> {
    // Most names are too short for any stem, or start with another letter.
    if name.len() < 16 || !matches!(name[0], b'c' | b'd' | b't' | b'v') {
        return None;
    }
    STEMS.iter().map(|stem| stem.as_bytes()).find(|stem| name.starts_with(stem))
}

/// The length of the `:1:` that Django puts before every key, or of `site:1:` before one of Django's own.
#[inline]
fn django_head(name: &[u8]) -> Option<usize> {
    let first = name.iter().position(|byte| *byte == b':')?;
    let digits = name[first + 1..].iter().take_while(|byte| byte.is_ascii_digit()).count();
    let rest = name[first + 1 + digits..].strip_prefix(b":").filter(|_| digits > 0)?;
    (first == 0 || known_stem(rest).is_some()).then_some(name.len() - rest.len())
}

/// The words of a name such as `user_profile_42` that come before the first with a digit.
fn words_before_id(name: &[u8]) -> Option<&[u8]> {
    let before_digit = &name[..name.iter().position(u8::is_ascii_digit)?];
    Some(&name[..=before_digit.iter().rposition(|byte| b"._-/".contains(byte))?])
}

pub(crate) struct Splitter<'a> {
    separators: Finder<'a>,
    depth: usize,
}

impl<'a> Splitter<'a> {
    pub(crate) fn new(separator: &'a [u8], depth: usize) -> Self {
        Self { separators: Finder::new(separator), depth }
    }

    /// Stores the prefix of `name` in `prefix`. The last segment of a name is never part of its prefix.
    #[inline]
    pub(crate) fn split(&self, name: &[u8], prefix: &mut Prefix) {
        prefix.0.clear();
        let separator = self.separators.needle();
        let mut rest = &name[..name.len().min(LONGEST_PREFIX)];
        let mut room = self.depth;
        let mut is_djangos = false;
        if separator == b":" && room > 0 {
            if let Some(len) = django_head(rest) {
                prefix.push(&rest[..len], b"");
                (rest, room, is_djangos) = (&rest[len..], room - 1, true);
            }
            if let Some(stem) = known_stem(rest).filter(|_| room > 0) {
                return prefix.push(stem, b"");
            }
        }
        let mut start = 0;
        for end in self.separators.find_iter(rest).take(room) {
            prefix.push(if is_identifier(&rest[start..end]) { b"*" } else { &rest[start..end] }, separator);
            start = end + separator.len();
        }
        if is_djangos
            && start == 0
            && room > 0
            && let Some(words) = words_before_id(rest)
        {
            prefix.push(words, b"");
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_prefix_says_what_kind_of_key_it_is() {
        let cases = [
            ("user:42:name:x", "user:|*:"),
            ("plain_42", ""),
            (":1:user:42:name", ":1:|user:"),
            (":2:user_profile_42", ":2:|user_profile_"),
            (":1:settings", ":1:"),
            (":1:django.contrib.sessions.cached_dbq8x", ":1:|django.contrib.sessions.cached_db"),
            ("shop:1:template.cache.side.d41d", "shop:1:|template.cache."),
            ("celery-task-meta-0b7e", "celery-task-meta-"),
        ];
        for (name, expected) in cases {
            let mut prefix = Prefix::default();
            Splitter::new(b":", 2).split(name.as_bytes(), &mut prefix);
            assert_eq!(prefix.segments().collect::<Vec<_>>().join(&b'|'), expected.as_bytes(), "{name}");
        }
    }
}
