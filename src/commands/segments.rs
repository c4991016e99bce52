//! Splitting a key's name into the segments of its prefix.

use std::cmp::Reverse;

use memchr::memmem::Finder;

use crate::text::java_names;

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

/// The words of a name such as `user_profile_42` or `users/42` that come before the first with a digit. A random token has
/// such signs too, but mixes upper and lower case.
#[inline]
fn words_before_id(name: &[u8]) -> Option<&[u8]> {
    let before_digit = &name[..name.iter().position(u8::is_ascii_digit)?];
    let words = &name[..=before_digit.iter().rposition(|byte| b"._-/".contains(byte))?];
    let mixes_cases = words.iter().any(u8::is_ascii_lowercase) && words.iter().any(u8::is_ascii_uppercase);
    (words.len() > 2 && !mixes_cases && !is_identifier(name)).then_some(words)
}

/// Returns the length of the hash tag that starts a name, and what stands for it: `{*}` for `{u1}`, and `{user:*}` for
/// `{user:1}`. A tag without a digit is a word, and stays.
#[inline]
fn hash_tag(name: &[u8]) -> Option<(usize, Vec<u8>)> {
    let tag = name.strip_prefix(b"{")?;
    let tag = &tag[..memchr::memchr(b'}', tag)?];
    let before_digit = &tag[..tag.iter().position(u8::is_ascii_digit)?];
    let words =
        before_digit.iter().rposition(|byte| *byte == b':').map(|colon| &tag[..=colon]).or(words_before_id(tag));
    Some((tag.len() + 2, [b"{", words.unwrap_or_default(), b"*}"].concat()))
}

pub(crate) struct Splitter<'a> {
    separators: Vec<Finder<'a>>,
    /// Whether the user has named no separator, so that the usual forms of names are recognised.
    is_default: bool,
    depth: usize,
}

impl<'a> Splitter<'a> {
    pub(crate) fn new(separators: &'a [String], depth: usize) -> Self {
        let is_default = separators.is_empty();
        let separators = if is_default { vec![Finder::new(":")] } else { separators.iter().map(Finder::new).collect() };
        Self { separators, is_default, depth }
    }

    /// Returns the offset and the text of the first separator. If two start there, it takes the longer.
    #[inline]
    fn next_separator(&self, name: &[u8]) -> Option<(usize, &[u8])> {
        let found = self.separators.iter().filter_map(|finder| Some((finder.find(name)?, finder.needle())));
        found.min_by_key(|(at, separator)| (*at, Reverse(separator.len())))
    }

    /// Stores the prefix of `name` in `prefix`. The ID at the end of a name is never part of its prefix.
    #[inline]
    pub(crate) fn split(&self, name: &[u8], prefix: &mut Prefix) {
        prefix.0.clear();
        let text = java_names::text_of(name);
        let name = text.as_deref().unwrap_or(name);
        let (mut rest, mut room) = (&name[..name.len().min(LONGEST_PREFIX)], self.depth);
        let mut takes_words = self.is_default;
        if self.separators.iter().any(|finder| finder.needle() == b":") && room > 0 {
            if let Some(len) = django_head(rest) {
                prefix.push(&rest[..len], b"");
                (rest, room) = (&rest[len..], room - 1);
                takes_words |= self.next_separator(rest).is_none();
            }
            if let Some(stem) = known_stem(rest).filter(|_| room > 0) {
                return prefix.push(stem, b"");
            }
        }
        for _ in 0..room {
            let (skipped, tag) = if self.is_default { hash_tag(rest).unwrap_or_default() } else { Default::default() };
            let Some((end, separator)) = self.next_separator(&rest[skipped..]) else {
                if let Some(words) =
                    if skipped > 0 { Some(&tag[..]) } else { words_before_id(rest).filter(|_| takes_words) }
                {
                    prefix.push(words, b"");
                }
                return;
            };
            let segment = &rest[skipped..][..end];
            match skipped {
                0 => prefix.push(if is_identifier(segment) { b"*" } else { segment }, separator),
                _ => prefix.push(&[&tag, segment].concat(), separator),
            }
            rest = &rest[skipped + end + separator.len()..];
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
            ("sess_42", "sess_"),
            ("cache:users/1", "cache:|users/"),
            ("{u1}:cart", "{*}:"),
            ("{user:1}:cart:2", "{user:*}:|cart:"),
            ("user:{42}", "user:|{*}"),
            ("{celery}:7", "{celery}:"),
            ("token:aB_3xQ", "token:"),
            ("job:abcdefab-1234-4000-8000-123456789abc", "job:"),
            (":1:user:42:name", ":1:|user:"),
            (":2:user_profile_42", ":2:|user_profile_"),
            (":1:settings", ":1:"),
            (":1:django.contrib.sessions.cached_dbq8x", ":1:|django.contrib.sessions.cached_db"),
            ("shop:1:template.cache.side.d41d", "shop:1:|template.cache."),
            ("celery-task-meta-0b7e", "celery-task-meta-"),
        ];
        for (name, expected) in cases {
            let mut prefix = Prefix::default();
            Splitter::new(&[], 2).split(name.as_bytes(), &mut prefix);
            assert_eq!(prefix.segments().collect::<Vec<_>>().join(&b'|'), expected.as_bytes(), "{name}");
        }
    }
}
