//! `grep`: a pattern in names and decoded values.

use std::io::Write;

use super::pipeline::{self, Keys, Out, Output, Piece};
use super::read::write_path;
use super::select::Selector;
use super::tally::Tally;
use crate::rdb::keydb::MemberExpiries;
use crate::rdb::module::{self, Module, tag};
use crate::rdb::stream::{Group, Producer, StreamMeta};
use crate::rdb::{Data, Element, Extra, KeyHead, Kind, Layout, Name, Record, Result, Text, Value, Walker, key_meta};
use crate::snapshot::input::Input;
use crate::snapshot::tail::Tail;
use crate::text::function::{library_name, library_path};
use crate::text::names::{element_name, file_name, key_path};
use crate::text::pattern::Pattern;
use crate::text::script::ScriptId;

/// A string that is not held whole is searched in windows that overlap by this much, so a longer match may be missed.
const OVERLAP: usize = 64 << 10;

#[derive(Clone)]
pub struct Search {
    pattern: Pattern,
    /// Name each key once, not each element.
    pub keys_only: bool,
}

#[derive(Default)]
pub struct Matches {
    pub paths: u64,
    /// Those in bytes that no path shows. They are kept apart, so that nothing which removes the paths takes live data.
    pub hidden: Tally,
    pub tail: Tail,
}

/// The numbers and versions in these aux fields are nobody's data, and would match many a pattern.
fn is_servers_own(name: &[u8]) -> bool {
    let starts = ["redis-", "valkey-", "df-", "ctime", "used-mem", "aof-", "repl-", "slot-info", "cluster-", "big"];
    starts.iter().any(|start| name.starts_with(start.as_bytes()))
}

impl Search {
    pub fn new(pattern: &str, is_fixed: bool, ignores_case: bool) -> std::result::Result<Self, regex::Error> {
        Ok(Self { pattern: Pattern::new(pattern, is_fixed, ignores_case)?, keys_only: false })
    }

    #[inline]
    fn is_in(&self, text: &Text<'_>) -> Result<bool> {
        text.held().map_or_else(|| self.is_in_long(text), |bytes| Ok(self.pattern.is_match(bytes)))
    }

    fn is_in_long(&self, text: &Text<'_>) -> Result<bool> {
        let mut window = Vec::new();
        let mut start = 0;
        let mut left = text.size();
        let mut found = false;
        text.pieces(&mut |piece| {
            left -= piece.len() as u64;
            if !found {
                window.extend_from_slice(piece);
                // The edges of a window are not those of the string, so no match may rest on them.
                found = self.pattern.first_end(&window, start).is_some_and(|end| end < window.len() || left == 0);
                if window.len() > OVERLAP {
                    window.drain(..window.len() - OVERLAP);
                    start = 1;
                }
            }
            Ok(())
        })?;
        Ok(found)
    }

    #[inline]
    fn is_in_element(&self, element: &Element<'_>) -> Result<bool> {
        if matches!(&element.name, Name::Bytes(name) if self.pattern.is_match(name)) {
            return Ok(true);
        }
        Ok(match &element.value {
            Value::None => false,
            Value::Text(text) => self.is_in(text)?,
            Value::Score(score) => self.pattern.is_in_score(*score),
            Value::Fields(fields) => {
                fields.iter().any(|(name, value)| self.pattern.is_match(name) || self.pattern.is_match(value))
            }
        })
    }

    /// The names of groups, consumers and producers, and idempotency IDs.
    fn is_in_stream(&self, meta: &StreamMeta) -> bool {
        let is_match = |name: &[u8]| self.pattern.is_match(name);
        let is_in_group =
            |group: &Group| is_match(&group.name) || group.consumers.iter().any(|consumer| is_match(&consumer.name));
        let is_in_producer =
            |producer: &Producer| is_match(&producer.name) || producer.ids.iter().any(|(name, _)| is_match(name));
        meta.groups.iter().any(is_in_group) || meta.idmp.iter().flat_map(|idmp| &idmp.producers).any(is_in_producer)
    }

    /// Returns the number of paths written.
    fn key(&self, head: &KeyHead, data: &mut Data<'_>, out: &mut Output<'_>) -> Result<u64> {
        let mut is_match = self.pattern.is_match(&head.name);
        let mut count = 0;
        match data {
            Data::String(text) => is_match = is_match || self.is_in(text)?,
            Data::Json(text) => is_match |= self.pattern.is_match(text),
            Data::Module(module) => is_match = is_match || self.is_in_module(module)?,
            Data::Collection(elements) => {
                elements.each(&mut |element| {
                    if self.keys_only {
                        is_match = is_match || self.is_in_element(element)?;
                    } else if self.is_in_element(element)? {
                        write_path(out, head.db, &head.name, Some(&element.name))?;
                        count += 1;
                    }
                    Ok(())
                })?;
                if elements.kind() == Kind::Stream
                    && matches!(elements.extra()?, Extra::Stream(meta) if self.is_in_stream(&meta))
                {
                    if self.keys_only {
                        is_match = true;
                    } else {
                        writeln!(out, "{}/.stream", key_path(head.db, &head.name))?;
                        count += 1;
                    }
                }
            }
        }
        if is_match {
            write_path(out, head.db, &head.name, None)?;
            count += 1;
        }
        Ok(count)
    }

    fn is_in_module(&self, value: &Module) -> Result<bool> {
        let mut is_match = false;
        value.each_item(&mut |kind, item| {
            is_match = is_match || (kind == tag::STRING && self.is_in(item)?);
            Ok(())
        })?;
        Ok(is_match)
    }

    /// Searches the parts of a key that no path shows. `is_shown` is whether one of its paths has matched.
    fn hidden_parts(&self, walker: &mut Walker, is_shown: bool, hidden: &mut Tally) -> Result<()> {
        let format = walker.format;
        let (head, mut value) = walker.value();
        let path = || Some(key_path(head.db, &head.name));
        for class in key_meta::classes(&head.meta.key_meta)? {
            if self.is_in_module(&class)? {
                hidden.add("warning: it matches a module's metadata on a key", path);
            }
        }
        if !is_shown && MemberExpiries::of(&mut value, format)?.members().any(|member| self.pattern.is_match(member)) {
            hidden.add("warning: it matches KeyDB's expiry of a member that is gone or hidden", path);
        }
        value.each_deleted(&mut |entry| {
            if self.is_in_element(entry)? {
                hidden.add(
                    "warning: it matches deleted stream entries that remain in the file; `rdbfs convert` writes one without them",
                    || Some(format!("{}/{}", key_path(head.db, &head.name), element_name(&entry.name, 0))),
                );
            }
            Ok(())
        })
    }

    fn keys(&self, keys: Keys<'_>, selector: &Selector, out: &mut Output<'_>, found: &mut Matches) -> Result<()> {
        let mut scratch = Vec::new();
        keys.selected(selector, |walker| {
            let paths = selector.fields().with_key(walker, &mut scratch, |head, data| self.key(head, data, out))?;
            found.paths += paths;
            if walker.key.layout == Layout::String && walker.key.meta.key_meta.is_empty() {
                return Ok(());
            }
            self.hidden_parts(walker, paths > 0, &mut found.hidden)
        })
    }

    /// For a record that is no key.
    fn record(&self, record: Record, out: Out<'_>, found: &mut Matches) -> Result<()> {
        match record {
            Record::Function { code } if self.pattern.is_match(&code) => {
                found.paths += 1;
                writeln!(out, "{}", library_path(&library_name(&code).unwrap_or_default()))?;
            }
            Record::Script { code } if self.pattern.is_match(&code) => {
                found.paths += 1;
                writeln!(out, "{}", ScriptId::of(&code).path())?;
            }
            Record::ModuleAux(aux) if self.is_in_module(&aux)? => {
                found.hidden.add("warning: it matches a module's aux record", || Some(module::name_of(aux.id)));
            }
            Record::Aux { name, value } if !is_servers_own(&name) && self.pattern.is_match(&value) => {
                found.hidden.add("warning: it matches an aux field", || Some(file_name(&name).into()));
            }
            _ => {}
        }
        Ok(())
    }

    /// Writes the path of each match.
    pub fn run(&self, input: &Input, selector: &Selector, out: Out<'_>) -> Result<Matches> {
        // Threads that share one regex take turns at its scratch space.
        let work =
            |keys: Keys<'_>, out: &mut Output<'_>, found: &mut Matches| self.clone().keys(keys, selector, out, found);
        let mut all = Matches::default();
        let mut is_in_template = false;
        all.tail = pipeline::run(input, work, |piece| {
            match piece {
                Piece::Output(_, paths) => out.write_all(paths)?,
                Piece::Found(found) => {
                    all.paths += found.paths;
                    all.hidden.merge(found.hidden);
                }
                Piece::Record(..) if !selector.is_everything() => {}
                Piece::Record(_, Record::Template(template)) => {
                    is_in_template |= template.names.iter().any(|name| self.pattern.is_match(name));
                }
                Piece::Record(_, record) => self.record(record, out, &mut all)?,
            }
            Ok(())
        })?;
        if is_in_template && all.paths == 0 {
            let what =
                "warning: it matches a field name in a hash template that no key uses; `rdbfs convert` leaves that out";
            all.hidden.add(what, || None);
        }
        Ok(all)
    }
}
