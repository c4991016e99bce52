//! Looking for a pattern in one value, as it is or decoded, and noting what could not be seen.

use std::io::{self, Write};

use crate::codec::{self, SearchOutcome, Visibility};
use crate::rdb::module::{Module, tag};
use crate::rdb::{Element, Fault, Name, Result, Text, Value};
use crate::tally::Tally;
use crate::text::pattern::GrepPattern;

/// A string that is not held whole is searched in windows that overlap by this much, if no match can be longer.
const OVERLAP: usize = 64 << 10;

#[derive(Clone)]
pub struct Matcher {
    pub pattern: GrepPattern,
    pub decodes: bool,
    /// A value that cannot be seen into counts as a match.
    pub matches_opaque: bool,
}

/// What the parts of one value have shown so far.
#[derive(Default)]
pub struct Look {
    is_match: bool,
    sight: Visibility,
    /// Why decoding failed.
    problem: Option<String>,
}

impl Look {
    fn note(&mut self, findings: SearchOutcome) {
        if findings.has_unknown {
            self.sight = self.sight.max(Visibility::Unknown);
        }
        if let Some(problem) = findings.problem {
            self.problem.get_or_insert_with(|| problem.to_string());
        }
    }
}

/// The values that a search could not see into.
#[derive(Default)]
pub struct Opaque {
    encoded: u64,
    unknown: u64,
    /// The values in a known encoding that could not be decoded in full, by the reason.
    pub undecoded: Tally<String>,
}

/// A number of values in which a match may have been missed.
pub enum OpaqueWarning {
    /// The values are in a known encoding, but decoding was turned off.
    Encoded {
        values: u64,
    },
    UnknownFormat {
        values: u64,
        counts_as_match: bool,
    },
}

impl Opaque {
    pub fn merge(&mut self, other: Self) {
        self.encoded += other.encoded;
        self.unknown += other.unknown;
        self.undecoded.merge(other.undecoded);
    }

    pub fn warnings(&self, matcher: &Matcher) -> impl Iterator<Item = OpaqueWarning> {
        let encoded = OpaqueWarning::Encoded { values: self.encoded };
        let unknown = OpaqueWarning::UnknownFormat { values: self.unknown, counts_as_match: matcher.matches_opaque };
        (self.encoded > 0).then_some(encoded).into_iter().chain((self.unknown > 0).then_some(unknown))
    }
}

impl Matcher {
    /// Whether a value that has been looked at matches. What was not seen of it goes into `opaque`.
    #[inline]
    pub fn verdict(&self, look: Look, opaque: &mut Opaque, path: impl FnOnce() -> String) -> bool {
        match (&look.problem, look.sight) {
            (None, Visibility::All) => return look.is_match,
            (None, Visibility::Unknown) => opaque.unknown += 1,
            (None, Visibility::Encoded) => opaque.encoded += 1,
            (Some(why), _) => opaque.undecoded.add(why.clone(), || Some(path())),
        }
        look.is_match || self.matches_opaque
    }

    /// For code, and for the names that a server or a stream keeps, which are never counted as values.
    pub fn is_in_name(&self, name: &[u8]) -> bool {
        let mut is_match = self.pattern.is_match(name);
        if self.decodes && !is_match {
            codec::search(name, &mut |inside| is_match = is_match || self.pattern.is_match(inside));
        }
        is_match
    }

    #[inline]
    pub fn look_at(&self, text: &Text<'_>, look: &mut Look) -> Result<()> {
        look.is_match = look.is_match
            || match text.held() {
                Some(bytes) => self.pattern.is_match(bytes),
                None => self.is_in_long(text)?,
            };
        if self.decodes {
            let see = &mut |inside: &[u8]| look.is_match = look.is_match || self.pattern.is_match(inside);
            let findings = codec::search_text(text, see)?;
            look.note(findings);
        } else {
            look.sight = look.sight.max(codec::sight_of_text(text)?);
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
    pub fn look_at_element(&self, element: &Element<'_>) -> Result<Look> {
        let mut look = Look::default();
        if let Name::Bytes(name) = &element.name {
            self.look_at(&Text::Borrowed(name), &mut look)?;
        }
        match &element.value {
            Value::None => {}
            Value::Text(text) => self.look_at(text, &mut look)?,
            Value::Score(score) => look.is_match = look.is_match || self.pattern.is_in_score(*score),
            Value::Fields(fields) => {
                for (name, value) in fields {
                    self.look_at(&Text::Borrowed(name), &mut look)?;
                    self.look_at(&Text::Borrowed(value), &mut look)?;
                }
            }
        }
        Ok(look)
    }

    pub fn look_at_module(&self, value: &Module) -> Result<Look> {
        let mut look = Look::default();
        value.each_item(&mut |kind, item| if kind == tag::STRING { self.look_at(item, &mut look) } else { Ok(()) })?;
        let Some(known) = codec::modules::known(value) else { return Ok(look) };
        // Its binary parts are tables of numbers.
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
    /// Where a match may start: 1 once the window's start is no longer that of the text.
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
            // The edges of a window are not those of the text, so no match may rest on them.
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
