//! File names for keys and elements. Every byte string has exactly one file name.
//!
//! A file name is the bytes, with `%XX` for those that it cannot or should not hold; the empty string is `%`. A name
//! that would exceed [`NAME_MAX`] is cut, and ends in `%~` and a digest. No other spelling is accepted, so two files
//! never stand for one key.

use std::borrow::Cow;
use std::fmt::Write;

use sha2::{Digest, Sha256};

use super::java_names;
use crate::rdb::{self, Element, Elements, Kind, Name, Position, StreamId};

pub(crate) const NAME_MAX: usize = 255;
const CUT_MARK: &str = "%~";
const CUT_PREFIX: usize = NAME_MAX - CUT_MARK.len() - 32;

/// The first half of the SHA-256 of a name that is too long to show whole.
pub(crate) type NameDigest = u128;

/// What a file name tells of a key or element: all of its name, or the digest of a long one.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Ident {
    Whole(Name<'static>),
    Cut(NameDigest),
}

impl Ident {
    pub fn of_bytes(bytes: &[u8]) -> Self {
        Self::of(&Name::Bytes(Cow::Borrowed(bytes)))
    }

    pub(crate) fn of(name: &Name<'_>) -> Self {
        cut_digest(name.bytes()).map_or_else(|| Self::Whole(name.detached()), Self::Cut)
    }

    pub(crate) fn whole(&self) -> Option<&[u8]> {
        if let Self::Whole(name) = self { Some(name.bytes()) } else { None }
    }

    /// Returns this, followed by the names that Java serialises from the same text.
    pub(crate) fn with_java_spellings(self) -> Vec<Self> {
        let spellings =
            if let Self::Whole(Name::Bytes(text)) = &self { java_names::spellings(text) } else { Vec::new() };
        [self].into_iter().chain(spellings.iter().map(|name| Self::of_bytes(name))).collect()
    }

    pub(crate) fn matches(&self, name: &Name<'_>) -> bool {
        match self {
            Self::Whole(whole) => whole == name,
            Self::Cut(digest) => cut_digest(name.bytes()) == Some(*digest),
        }
    }
}

#[inline]
fn is_plain(bytes: &[u8]) -> bool {
    // With no early exit, the compiler checks many bytes at a time.
    let inner =
        bytes.iter().fold(true, |plain, byte| plain & matches!(byte, b' '..=b'~') & !matches!(byte, b'%' | b'/'));
    inner && !bytes.is_empty() && !is_scratch(bytes)
}

/// Whether a name looks like a swap, lock or backup file. Stored names are escaped so that they never do.
#[inline]
pub fn is_scratch(name: &[u8]) -> bool {
    matches!(name, [b'.' | b'#', ..] | [.., b'~'])
}

/// Appends `bytes`, with `%XX` for `%`, control bytes, invalid UTF-8 and each character that `also` selects.
pub(crate) fn push_escaped(out: &mut String, bytes: &[u8], also: impl Fn(usize, char) -> bool) {
    let mut offset = 0;
    let hex = |out: &mut String, bytes: &[u8]| {
        for byte in bytes {
            let _ = write!(out, "%{byte:02X}");
        }
    };
    for chunk in bytes.utf8_chunks() {
        for c in chunk.valid().chars() {
            if c == '%' || c.is_ascii_control() || also(offset, c) {
                hex(out, &bytes[offset..offset + c.len_utf8()]);
            } else {
                out.push(c);
            }
            offset += c.len_utf8();
        }
        hex(out, chunk.invalid());
        offset += chunk.invalid().len();
    }
}

/// Escapes `bytes` as in a file name, but never cuts the result.
pub(crate) fn escape(bytes: &[u8]) -> Cow<'_, str> {
    if bytes.is_empty() {
        return "%".into();
    }
    if is_plain(bytes) {
        return String::from_utf8_lossy(bytes);
    }
    let mut out = String::with_capacity(bytes.len() + 8);
    push_escaped(&mut out, bytes, |at, c| {
        c == '/' || (at == 0 && matches!(c, '.' | '#')) || (at + 1 == bytes.len() && c == '~')
    });
    out.into()
}

/// The digest of `bytes`, if their file name is too long and must be cut.
#[inline]
pub(crate) fn cut_digest(bytes: &[u8]) -> Option<NameDigest> {
    // Escaping at most triples the length, so only the lengths in between need to be escaped to tell.
    let is_cut = bytes.len() > NAME_MAX / 3 && (bytes.len() > NAME_MAX || escape(bytes).len() > NAME_MAX);
    is_cut.then(|| Sha256::digest(bytes)[..16].iter().fold(0, |n, byte| n << 8 | u128::from(*byte)))
}

pub fn file_name(bytes: &[u8]) -> Cow<'_, str> {
    let Some(digest) = cut_digest(bytes) else { return escape(bytes) };
    let whole = escape(&bytes[..bytes.len().min(NAME_MAX + 1)]);
    let splits_escape = |end: usize| whole.as_bytes()[end - 2..end].contains(&b'%');
    let end = (2..=CUT_PREFIX).rev().find(|end| whole.is_char_boundary(*end) && !splits_escape(*end)).unwrap_or(0);
    format!("{}{CUT_MARK}{digest:032x}", &whole[..end]).into()
}

/// Like [`file_name`], but faster, because most names need no copy and no UTF-8 check.
#[inline]
pub(crate) fn file_name_bytes(bytes: &[u8]) -> Cow<'_, [u8]> {
    if bytes.len() <= NAME_MAX && is_plain(bytes) {
        bytes.into()
    } else {
        file_name(bytes).into_owned().into_bytes().into()
    }
}

/// Undoes the `%XX` escapes, without asking whether they were needed.
pub(crate) fn unescape(name: &[u8]) -> Option<Vec<u8>> {
    if name == b"%" {
        return Some(Vec::new());
    }
    let mut bytes = Vec::with_capacity(name.len());
    let mut rest = name.iter().copied();
    while let Some(byte) = rest.next() {
        let mut digit = || char::from(rest.next()?).to_digit(16);
        bytes.push(if byte == b'%' { (digit()? << 4 | digit()?) as u8 } else { byte });
    }
    Some(bytes)
}

/// Parses a file name. Returns `None` unless it is exactly how rdbfs spells some name. The start of a cut name is not
/// checked here, so the caller must compare it with the [`file_name`] of what it finds.
pub fn parse(name: &[u8]) -> Option<Ident> {
    if let Some((start, digits)) = name.split_last_chunk::<32>()
        && start.ends_with(CUT_MARK.as_bytes())
    {
        return u128::from_str_radix(std::str::from_utf8(digits).ok()?, 16).ok().map(Ident::Cut);
    }
    let bytes = unescape(name)?;
    (file_name(&bytes).as_bytes() == name).then(|| Ident::Whole(Name::Bytes(bytes.into())))
}

/// The file name of an element. A list position or an array index is padded with zeros to `pad` digits.
pub(crate) fn element_name<'a>(name: &'a Name<'_>, pad: usize) -> Cow<'a, str> {
    match name {
        Name::Bytes(bytes) => file_name(bytes),
        Name::Id(id) => id.to_string().into(),
        Name::Index(index) => format!("{index:0pad$}").into(),
        Name::Position(Position(position)) => {
            let size = position.unsigned_abs();
            let one = Position::ONE as u128;
            let mut text = format!("{}{:0pad$}", if *position < 0 { "-" } else { "" }, size / one);
            if size % one != 0 {
                let _ = write!(text, ".{}", format!("{:018}", size % one).trim_end_matches('0'));
            }
            text.into()
        }
    }
}

pub fn parse_element(kind: Kind, name: &[u8], pad: usize) -> Option<Ident> {
    let text = || std::str::from_utf8(name).ok();
    let parsed = match kind {
        Kind::List => Name::Position(parse_position(text()?)?),
        Kind::Stream => Name::Id(parse_stream_id(text()?).filter(|id| *id != StreamId::default())?),
        Kind::Array => Name::Index(text()?.parse().ok().filter(|index| *index != u64::MAX)?),
        _ => return parse(name),
    };
    (element_name(&parsed, pad).as_bytes() == name).then_some(Ident::Whole(parsed))
}

fn parse_position(text: &str) -> Option<Position> {
    let (sign, digits) = text.strip_prefix('-').map_or((1, text), |digits| (-1, digits));
    let (whole, fraction) = digits.split_once('.').unwrap_or((digits, "0"));
    let scale = 10i128.pow(Position::DIGITS.checked_sub(u32::try_from(fraction.len()).ok()?)?);
    let size = Position::of_index(whole.parse().ok()?).0 + i128::from(fraction.parse::<u64>().ok()?) * scale;
    Some(Position(sign * size))
}

pub(crate) fn parse_stream_id(text: &str) -> Option<StreamId> {
    let (ms, seq) = text.split_once('-')?;
    Some(StreamId { ms: ms.parse().ok()?, seq: seq.parse().ok()? })
}

/// Explains how to spell the name of an element of this kind, for an error message. `Kind::String` stands for keys.
pub(crate) fn rule(kind: Kind, name: &[u8], pad: usize) -> String {
    let padding =
        if pad > 1 { format!(", padded with zeros to {pad} digits") } else { ", with no leading zeros".into() };
    match kind {
        Kind::List => format!("a list item is named by a number such as 7, 3.5 or -1{padding}"),
        Kind::Array => format!("an array element is named by its index{padding}"),
        Kind::Stream => "a stream entry is named by an ID above 0-0, such as 1700000000000-0".into(),
        _ => {
            let bytes = unescape(name).unwrap_or_else(|| name.to_vec());
            format!(
                "some characters in a name must be written as %XX and no others may be, so write it as {}",
                file_name(&bytes)
            )
        }
    }
}

/// The number of a directory named `dbN`.
pub(crate) fn parse_db(name: &[u8]) -> Option<u32> {
    let number = crate::rdb::string::canonical_integer(name.strip_prefix(b"db")?)?;
    u32::try_from(number).ok().filter(|db| *db <= crate::rdb::format::MAX_DB)
}

/// A key's path below the mount point.
pub(crate) fn key_path(db: u32, name: &[u8]) -> String {
    format!("db{db}/{}", file_name(name))
}

/// Whether a terminal would act on a character, reorder the text around it, or show nothing for it.
pub(crate) fn misleads(c: char) -> bool {
    let is_direction_mark =
        matches!(c, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    let is_invisible = matches!(c, '\u{200b}' | '\u{2028}' | '\u{2029}' | '\u{2060}' | '\u{feff}');
    c.is_control() || is_direction_mark || is_invisible
}

/// Makes text safe for a log or a terminal by escaping the characters that mislead, which valid names can still hold.
pub(crate) fn printable(text: &str) -> Cow<'_, str> {
    if !text.contains(misleads) {
        return text.into();
    }
    text.chars().map(|c| if misleads(c) { c.escape_default().to_string() } else { c.into() }).collect()
}

/// Returns the element with this file name, and then those whose names Java has serialised from that text.
pub(crate) fn element_idents(kind: Kind, file: &[u8]) -> Vec<Ident> {
    parse_element(kind, file, 0).map(Ident::with_java_spellings).unwrap_or_default()
}

/// Returns the first of [`element_idents`] that a collection has.
pub(crate) fn find_element(elements: &mut dyn Elements, file: &[u8]) -> rdb::Result<Option<Element<'static>>> {
    let idents = element_idents(elements.kind(), file);
    let mut best: Option<(usize, Element<'static>)> = None;
    elements.each(&mut |element| {
        let better = &idents[..best.as_ref().map_or(idents.len(), |(rank, _)| *rank)];
        if let Some(rank) = better.iter().position(|ident| ident.matches(&element.name)) {
            best = Some((rank, element.detached()));
        }
        Ok(())
    })?;
    Ok(best.map(|(_, element)| element))
}
