//! `grep`: a pattern in names and decoded values.

use std::io::Write;

use regex::bytes::{Regex, RegexBuilder};

use super::read::{Found, write_path};
use super::select::Selector;
use super::walk_keys;
use crate::rdb::module::tag;
use crate::rdb::{Data, Element, Name, Result, Text, Value};
use crate::snapshot::input::Input;
use crate::text::scalar::score_text;

/// A string that is not held whole is searched in windows that overlap by this much, so a longer match may be missed.
const OVERLAP: usize = 64 << 10;

pub struct Search {
    regex: Regex,
    /// Name each key once, not each element.
    pub keys_only: bool,
}

impl Search {
    pub fn new(pattern: &str, is_fixed: bool, ignores_case: bool) -> std::result::Result<Self, regex::Error> {
        let pattern = if is_fixed { regex::escape(pattern) } else { pattern.into() };
        Ok(Self {
            regex: RegexBuilder::new(&pattern).case_insensitive(ignores_case).multi_line(true).build()?,
            keys_only: false,
        })
    }

    fn is_in(&self, text: &Text<'_>) -> Result<bool> {
        if let Some(bytes) = text.held() {
            return Ok(self.regex.is_match(bytes));
        }
        let (mut window, mut start, mut left, mut found) = (Vec::new(), 0, text.size(), false);
        text.pieces(&mut |piece| {
            left -= piece.len() as u64;
            if !found {
                window.extend_from_slice(piece);
                // The edges of a window are not those of the string, so no match may rest on them.
                found = self.regex.shortest_match_at(&window, start).is_some_and(|end| end < window.len() || left == 0);
                start = start.max(usize::from(window.len() > OVERLAP));
                window.drain(..window.len().saturating_sub(OVERLAP));
            }
            Ok(())
        })?;
        Ok(found)
    }

    fn is_in_element(&self, element: &Element<'_>) -> Result<bool> {
        if matches!(&element.name, Name::Bytes(name) if self.regex.is_match(name)) {
            return Ok(true);
        }
        Ok(match &element.value {
            Value::None => false,
            Value::Text(text) => self.is_in(text)?,
            Value::Score(score) => self.regex.is_match(score_text(*score, &mut ryu::Buffer::new()).as_bytes()),
            Value::Fields(fields) => {
                fields.iter().any(|(name, value)| self.regex.is_match(name) || self.regex.is_match(value))
            }
        })
    }

    /// Writes the path of each match.
    pub fn run(&self, input: &Input, selector: &Selector, out: &mut dyn Write) -> Result<Found> {
        let (mut count, mut scratch) = (0, Vec::new());
        let has_commands = walk_keys(input, selector, |walker| {
            let (head, mut value) = walker.value();
            let mut print = |element: Option<&Name<'_>>| {
                count += 1;
                write_path(out, head.db, &head.name, element)
            };
            let mut is_match = self.regex.is_match(&head.name);
            match value.data(&mut scratch)? {
                Data::String(text) => is_match = is_match || self.is_in(&text)?,
                Data::Json(text) => is_match |= self.regex.is_match(&text),
                Data::Module(module) => module.each_item(&mut |kind, item| {
                    is_match = is_match || (kind == tag::STRING && self.is_in(item)?);
                    Ok(())
                })?,
                Data::Collection(elements) if self.keys_only => elements.each(&mut |element| {
                    is_match = is_match || self.is_in_element(element)?;
                    Ok(())
                })?,
                Data::Collection(elements) => {
                    std::mem::take(&mut is_match).then(|| print(None)).transpose()?;
                    elements.each(&mut |element| {
                        if self.is_in_element(element)? { print(Some(&element.name)) } else { Ok(()) }
                    })?;
                }
            }
            is_match.then(|| print(None)).transpose().map(|_| true)
        })?;
        Ok(Found { count, has_commands })
    }
}
