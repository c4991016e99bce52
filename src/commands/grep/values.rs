//! Searching one value for a pattern, as stored or decoded, and noting the parts that could not be searched.

use std::io::{self, Write};

use crate::codec::{self, DecoderRule, NamedCodec, SearchOutcome, Visibility};
use crate::rdb::module::{Module, tag};
use crate::rdb::{Element, Fault, Name, Result, Text, Value};
use crate::tally::Tally;
use crate::text::pattern::GrepPattern;

/// A string that is not in memory as a whole is searched in windows that overlap by this much, provided that no match
/// can be longer.
const OVERLAP: usize = 64 << 10;

#[derive(Clone)]
pub(crate) struct Matcher {
    pub(crate) pattern: GrepPattern,
    pub(crate) decodes: bool,
    pub(crate) rules: Vec<DecoderRule>,
    /// Whether a value that cannot be decoded counts as a match.
    pub(crate) matches_opaque: bool,
}

/// The result so far of searching the parts of one value.
#[derive(Default)]
pub(crate) struct ValueMatch {
    is_match: bool,
    sight: Visibility,
    /// Whether a part is neither plain text nor decoded, although it may be too short to warn about.
    is_opaque: bool,
    /// Why decoding failed.
    problem: Option<String>,
}

impl ValueMatch {
    fn note(&mut self, findings: SearchOutcome) {
        self.is_opaque |= findings.has_opaque;
        if findings.has_unknown {
            self.sight = self.sight.max(Visibility::Unknown);
        }
        if let Some(problem) = findings.problem {
            self.problem.get_or_insert_with(|| problem.to_string());
        }
    }
}

/// The values that a search could not decode, and in which it may have missed a match.
#[derive(Default)]
pub(crate) struct OpaqueValues {
    encoded: u64,
    unknown: u64,
    /// The values in a known encoding that could not be decoded in full, by the reason.
    pub(crate) undecoded: Tally<String>,
}

/// A number of values in which a match may have been missed.
pub(crate) enum OpaqueWarning {
    /// The values are in a known encoding, but decoding was turned off.
    Encoded {
        values: u64,
    },
    UnknownFormat {
        values: u64,
        counts_as_match: bool,
    },
}

impl OpaqueValues {
    pub(crate) fn merge(&mut self, other: Self) {
        self.encoded += other.encoded;
        self.unknown += other.unknown;
        self.undecoded.merge(other.undecoded);
    }

    pub(crate) fn warnings(&self, matcher: &Matcher) -> impl Iterator<Item = OpaqueWarning> {
        let encoded = OpaqueWarning::Encoded { values: self.encoded };
        let unknown = OpaqueWarning::UnknownFormat { values: self.unknown, counts_as_match: matcher.matches_opaque };
        (self.encoded > 0).then_some(encoded).into_iter().chain((self.unknown > 0).then_some(unknown))
    }
}

impl Matcher {
    /// Returns whether a searched value counts as a match. If it could not be searched in full, it is added to
    /// `opaque`.
    #[inline]
    pub(crate) fn verdict(&self, look: &ValueMatch, opaque: &mut OpaqueValues, path: impl FnOnce() -> String) -> bool {
        match (&look.problem, look.sight) {
            (None, Visibility::All) if !(self.matches_opaque && look.is_opaque) => return look.is_match,
            (None, Visibility::All | Visibility::Unknown) => opaque.unknown += 1,
            (None, Visibility::Encoded) => opaque.encoded += 1,
            (Some(why), _) => opaque.undecoded.add(why.clone(), || Some(path())),
        }
        look.is_match || self.matches_opaque
    }

    /// Searches code, or a name that a server or a stream keeps. These are never counted as opaque values.
    pub(crate) fn is_in_name(&self, name: &[u8]) -> bool {
        let mut is_match = self.pattern.is_match(name);
        if self.decodes && !is_match {
            codec::search(name, &[], &mut |inside| is_match = is_match || self.pattern.is_match(inside));
        }
        is_match
    }

    #[inline(always)]
    pub(crate) fn look_at(&self, text: &Text<'_>, named: &[NamedCodec], look: &mut ValueMatch) -> Result<()> {
        // Most names and many values end here, without a call.
        if let Some(bytes) = text.held().filter(|bytes| named.is_empty() && codec::is_simple(bytes)) {
            look.is_match = look.is_match || self.pattern.is_match(bytes);
            return Ok(());
        }
        self.look_inside(text, named, look)
    }

    fn look_inside(&self, text: &Text<'_>, named: &[NamedCodec], look: &mut ValueMatch) -> Result<()> {
        look.is_match = look.is_match
            || match text.held() {
                Some(bytes) => self.pattern.is_match(bytes),
                None => self.is_in_long(text)?,
            };
        if self.decodes {
            let see = &mut |inside: &[u8]| look.is_match = look.is_match || self.pattern.is_match(inside);
            let findings = codec::search_text(text, named, see)?;
            look.note(findings);
        } else {
            look.sight = look.sight.max(codec::sight_of_text(text)?);
            look.is_opaque |= self.matches_opaque && text.held().is_some_and(codec::is_opaque);
        }
        Ok(())
    }

    fn is_in_long(&self, text: &Text<'_>) -> Result<bool> {
        if !self.pattern.is_never_longer_than(OVERLAP / 2) {
            return Ok(self.pattern.is_match(&text.load()?));
        }
        let mut windows = Windows::new(&self.pattern);
        text.pieces(&mut |piece| Ok(windows.write_all(piece)?))?;
        Ok(windows.finish())
    }

    #[inline]
    pub(crate) fn look_at_element(
        &self,
        element: &Element<'_>,
        named: &[NamedCodec],
        look: &mut ValueMatch,
    ) -> Result<()> {
        if let Name::Bytes(name) = &element.name {
            // The member of a set is a value, but the name of a field is not.
            let is_member = matches!(element.value, Value::None | Value::Score(_));
            self.look_at(&Text::Borrowed(name), if is_member { named } else { &[] }, look)?;
        }
        match &element.value {
            Value::None => {}
            Value::Text(text) => self.look_at(text, named, look)?,
            Value::Score(score) => look.is_match = look.is_match || self.pattern.is_in_score(*score),
            Value::Fields(fields) => {
                for (name, value) in fields {
                    self.look_at(&Text::Borrowed(name), &[], look)?;
                    self.look_at(&Text::Borrowed(value), named, look)?;
                }
            }
        }
        Ok(())
    }

    pub(crate) fn look_at_module(&self, value: &Module) -> Result<ValueMatch> {
        let mut look = ValueMatch::default();
        value.each_item(&mut |kind, item| {
            if kind == tag::STRING { self.look_at(item, &[], &mut look) } else { Ok(()) }
        })?;
        let Some(known) = codec::modules::known(value) else { return Ok(look) };
        // The binary parts of a known module are tables of numbers, so they hide no text.
        look.is_opaque = false;
        if look.sight == Visibility::Unknown {
            look.sight = Visibility::All;
        }
        if self.decodes {
            let mut windows = Windows::new(&self.pattern);
            match known.write(value, &mut windows) {
                Err(error) if matches!(error.fault(), Fault::Unfit(_)) => {
                    look.problem = Some(error.fault().to_string())
                }
                written => written?,
            }
            look.is_match |= windows.finish();
        }
        Ok(look)
    }
}

/// Searches what is written to it, without holding it all unless the pattern needs that.
struct Windows<'a> {
    pattern: &'a GrepPattern,
    window: Vec<u8>,
    /// The offset from which a match may start. It is 1 once the window has moved on, so that `^` cannot match at the
    /// window's start.
    start: usize,
    is_match: bool,
}

impl<'a> Windows<'a> {
    fn new(pattern: &'a GrepPattern) -> Self {
        Self { pattern, window: Vec::new(), start: 0, is_match: false }
    }

    fn finish(self) -> bool {
        self.is_match || self.pattern.first_end(&self.window, self.start).is_some()
    }
}

impl Write for Windows<'_> {
    fn write(&mut self, piece: &[u8]) -> io::Result<usize> {
        if self.is_match {
            return Ok(piece.len());
        }
        self.window.extend_from_slice(piece);
        if self.window.len() > 4 * OVERLAP && self.pattern.is_never_longer_than(OVERLAP / 2) {
            // The window's end is not the end of the text, so a match that reaches it does not count yet.
            self.is_match = self.pattern.first_end(&self.window, self.start).is_some_and(|end| end < self.window.len());
            self.window.drain(..self.window.len() - OVERLAP);
            self.start = 1;
        }
        Ok(piece.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
