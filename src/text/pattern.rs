//! The patterns that `grep` searches for. Literals avoid the regex engine, because most names and values are so short
//! that starting it costs more than the search.

use memchr::memmem::Finder;
use regex::bytes::{Regex, RegexBuilder};
use regex_syntax::ParserBuilder;

use super::scalar::score_text;

/// The bytes that the text of a score may have.
const SCORE_BYTES: &[u8] = b"0123456789.-+einfNa";
/// In text that is shorter than this, comparing at each position is faster than setting up a search.
const SHORT: usize = 48;

#[derive(Clone)]
pub(crate) enum GrepPattern {
    /// A fixed string, which is never empty. `fits_score` says whether it could occur in the text of a score.
    Literal { finder: Box<Finder<'static>>, fits_score: bool },
    Regex {
        regex: Regex,
        /// The most bytes that a match can have, if there is a limit.
        longest: Option<usize>,
    },
}

impl GrepPattern {
    pub(crate) fn new(pattern: &str, is_fixed: bool, ignores_case: bool) -> Result<Self, regex::Error> {
        let escaped = regex::escape(pattern);
        if (is_fixed || escaped == pattern) && !ignores_case && !pattern.is_empty() {
            let fits_score = pattern.bytes().all(|byte| SCORE_BYTES.contains(&byte));
            return Ok(Self::Literal { finder: Box::new(Finder::new(pattern).into_owned()), fits_score });
        }
        let pattern = if is_fixed { &escaped } else { pattern };
        let regex = RegexBuilder::new(pattern).case_insensitive(ignores_case).multi_line(true).build()?;
        let syntax = ParserBuilder::new().case_insensitive(ignores_case).utf8(false).build().parse(pattern);
        Ok(Self::Regex { regex, longest: syntax.ok().and_then(|syntax| syntax.properties().maximum_len()) })
    }

    pub(crate) fn is_never_longer_than(&self, limit: usize) -> bool {
        match self {
            Self::Literal { finder, .. } => finder.needle().len() <= limit,
            Self::Regex { longest, .. } => longest.is_some_and(|longest| longest <= limit),
        }
    }

    #[inline(always)]
    pub(crate) fn is_match(&self, text: &[u8]) -> bool {
        match self {
            Self::Literal { finder, .. } if text.len() < SHORT => has_short(text, finder.needle()),
            Self::Literal { finder, .. } => finder.find(text).is_some(),
            Self::Regex { regex, .. } => regex.is_match(text),
        }
    }

    #[inline]
    pub(crate) fn is_in_score(&self, score: f64) -> bool {
        !matches!(self, Self::Literal { fits_score: false, .. })
            && self.is_match(score_text(score, &mut ryu::Buffer::new()).as_bytes())
    }

    /// The end of the first match at or after `start`.
    pub(crate) fn first_end(&self, text: &[u8], start: usize) -> Option<usize> {
        match self {
            Self::Literal { finder, .. } => finder.find(&text[start..]).map(|at| start + at + finder.needle().len()),
            Self::Regex { regex, .. } => regex.shortest_match_at(text, start),
        }
    }
}

#[inline]
fn has_short(text: &[u8], needle: &[u8]) -> bool {
    let last = needle.len() - 1;
    text.windows(needle.len()).any(|place| (place[0] == needle[0]) & (place[last] == needle[last]) && place == needle)
}
