//! `grep`: searching names and decoded values for a pattern.

mod values;

use std::io::Write;

use super::ls::write_path;
use crate::codec::codecs_for;
use crate::dataset::Dataset;
use crate::dataset::scan::{Out, Piece, RunKeys, RunOutput};
use crate::dataset::select::{Scope, Selector};
use crate::gaps::{Gap, WithGaps};
use crate::rdb::keydb::MemberExpiries;
use crate::rdb::module::Module;
use crate::rdb::stream::{Group, Producer, StreamMeta};
use crate::rdb::{Data, Extra, KeyHead, Kind, Layout, Record, Result, Text, Walker, key_meta, module_id};
use crate::tally::Tally;
use crate::text::function::{library_name, library_path};
use crate::text::names::{element_name, file_name, key_path};
use crate::text::script::ScriptId;
use values::ValueMatch;
pub(crate) use values::{Matcher, OpaqueValues, OpaqueWarning};

#[derive(Clone)]
pub(crate) struct Grep {
    pub(crate) matcher: Matcher,
    /// Whether to print each matching key once, and not each matching element.
    pub(crate) keys_only: bool,
}

/// A part of the file that matches, but that has no path in a mount.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum HiddenMatch {
    KeyMetadata,
    MemberExpiry,
    DeletedEntry,
    ModuleAux,
    AuxField,
    UnusedTemplate,
}

#[derive(Default)]
pub(crate) struct Matches {
    pub(crate) paths: u64,
    /// The matches in bytes that have no path. They are not printed as paths, so that a script which deletes the
    /// printed paths cannot delete live data because of them.
    pub(crate) hidden: Tally<HiddenMatch>,
    pub(crate) opaque: OpaqueValues,
}

/// Whether an aux field is the server's own bookkeeping. Its numbers and versions are not user data, and would match
/// many patterns.
fn is_servers_own(name: &[u8]) -> bool {
    let starts = ["redis-", "valkey-", "df-", "ctime", "used-mem", "aof-", "repl-", "slot-info", "cluster-", "big"];
    starts.iter().any(|start| name.starts_with(start.as_bytes()))
}

impl Grep {
    /// Searches the names of a stream's groups, consumers and producers, and its idempotency IDs.
    fn is_in_stream(&self, meta: &StreamMeta) -> bool {
        let is_match = |name: &[u8]| self.matcher.is_in_name(name);
        let is_in_group =
            |group: &Group| is_match(&group.name) || group.consumers.iter().any(|consumer| is_match(&consumer.name));
        let is_in_producer =
            |producer: &Producer| is_match(&producer.name) || producer.ids.iter().any(|(name, _)| is_match(name));
        meta.groups.iter().any(is_in_group) || meta.idmp.iter().flat_map(|idmp| &idmp.producers).any(is_in_producer)
    }

    /// Returns the number of paths written.
    fn key(
        &self,
        head: &KeyHead,
        data: &mut Data<'_>,
        out: &mut RunOutput<'_>,
        opaque: &mut OpaqueValues,
    ) -> Result<u64> {
        let (matcher, path) = (&self.matcher, || key_path(head.db, &head.name));
        let named = codecs_for(&matcher.rules, &head.name);
        let mut is_match = false;
        let mut count = 0;
        let mut look = ValueMatch::default();
        match data {
            Data::String(text) => matcher.look_at(text, named, &mut look)?,
            Data::Json(text) => matcher.look_at(&Text::Borrowed(text), &[], &mut look)?,
            Data::Module(module) => look = matcher.look_at_module(module)?,
            Data::Collection(elements) => {
                elements.each(&mut |element| {
                    let path = || format!("{}/{}", path(), element_name(&element.name, 0));
                    let mut look = ValueMatch::default();
                    matcher.look_at_element(element, named, &mut look)?;
                    let is_in_element = matcher.verdict(&look, opaque, path);
                    if self.keys_only {
                        is_match |= is_in_element;
                    } else if is_in_element {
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
                        writeln!(out, "{}/.stream", path())?;
                        count += 1;
                    }
                }
            }
        }
        matcher.look_at(&Text::Borrowed(&head.name), &[], &mut look)?;
        if matcher.verdict(&look, opaque, path) || is_match {
            write_path(out, head.db, &head.name, None)?;
            count += 1;
        }
        Ok(count)
    }

    fn is_in_module(&self, value: &Module, opaque: &mut OpaqueValues) -> Result<bool> {
        Ok(self.matcher.verdict(&self.matcher.look_at_module(value)?, opaque, || module_id::name_of(value.id)))
    }

    /// Searches the parts of a key that no path shows. `is_shown` is whether one of its paths has matched.
    fn hidden_parts(&self, walker: &mut Walker, is_shown: bool, found: &mut Matches) -> Result<()> {
        let Matches { hidden, opaque, .. } = found;
        let format = walker.format;
        let (head, mut value) = walker.value();
        let path = || Some(key_path(head.db, &head.name));
        for class in key_meta::classes(&head.meta.key_meta)? {
            if self.is_in_module(&class, opaque)? {
                hidden.add(HiddenMatch::KeyMetadata, path);
            }
        }
        if !is_shown && MemberExpiries::of(&mut value, format)?.members().any(|member| self.matcher.is_in_name(member))
        {
            hidden.add(HiddenMatch::MemberExpiry, path);
        }
        value.each_deleted(&mut |entry| {
            let path = || format!("{}/{}", key_path(head.db, &head.name), element_name(&entry.name, 0));
            let mut look = ValueMatch::default();
            self.matcher.look_at_element(entry, codecs_for(&self.matcher.rules, &head.name), &mut look)?;
            if self.matcher.verdict(&look, opaque, path) {
                hidden.add(HiddenMatch::DeletedEntry, || Some(path()));
            }
            Ok(())
        })
    }

    fn keys(&self, keys: RunKeys<'_>, selector: &Selector, out: &mut RunOutput<'_>, found: &mut Matches) -> Result<()> {
        let mut scratch = Vec::new();
        keys.selected(|walker| {
            let search = |head: &KeyHead, data: &mut Data<'_>| self.key(head, data, out, &mut found.opaque);
            let paths = selector.fields().with_key(walker, &mut scratch, search)?;
            found.paths += paths;
            if walker.key.layout == Layout::String && walker.key.meta.key_meta.is_empty() {
                return Ok(());
            }
            self.hidden_parts(walker, paths > 0, found)
        })
    }

    /// Searches a record that is not a key.
    fn record(&self, record: Record, out: Out<'_>, found: &mut Matches) -> Result<()> {
        match record {
            Record::Function { code } if self.matcher.is_in_name(&code) => {
                found.paths += 1;
                writeln!(out, "{}", library_path(&library_name(&code).unwrap_or_default()))?;
            }
            Record::Script { code } if self.matcher.is_in_name(&code) => {
                found.paths += 1;
                writeln!(out, "{}", ScriptId::of(&code).path())?;
            }
            Record::ModuleAux(aux) if self.is_in_module(&aux, &mut found.opaque)? => {
                found.hidden.add(HiddenMatch::ModuleAux, || Some(module_id::name_of(aux.id)));
            }
            Record::Aux { name, value } if !is_servers_own(&name) && self.matcher.is_in_name(&value) => {
                found.hidden.add(HiddenMatch::AuxField, || Some(file_name(&name).into()));
            }
            _ => {}
        }
        Ok(())
    }

    /// Writes the path of each match.
    pub(crate) fn run(&self, dataset: &Dataset, selector: &Selector, out: Out<'_>) -> Result<WithGaps<Matches>> {
        // Clone the regex, because threads that share one have to take turns at its scratch space.
        let work = |keys: RunKeys<'_>, out: &mut RunOutput<'_>, found: &mut Matches| {
            self.clone().keys(keys, selector, out, found)
        };
        let mut all = Matches::default();
        let mut is_in_template = false;
        let mut gaps = dataset.scan(Scope::data(selector), work, |piece| {
            match piece {
                Piece::Output(_, paths) => out.write_all(paths)?,
                Piece::Found(found) => {
                    all.paths += found.paths;
                    all.hidden.merge(found.hidden);
                    all.opaque.merge(found.opaque);
                }
                Piece::Record(_, Record::Template(template)) => {
                    is_in_template |= template.names.iter().any(|name| self.matcher.is_in_name(name));
                }
                Piece::Record(_, record) => self.record(record, out, &mut all)?,
            }
            Ok(())
        })?;
        if is_in_template && all.paths == 0 {
            all.hidden.add(HiddenMatch::UnusedTemplate, || None);
        }
        for (why, paths) in all.opaque.undecoded.iter() {
            gaps.add(Gap::Undecoded { why: why.clone(), paths: paths.clone() });
        }
        // If opaque values count as matches, their paths have been printed, so no match is missing.
        gaps.excuse(|gap| self.matcher.matches_opaque && matches!(gap, Gap::Undecoded { .. }));
        Ok(gaps.with(all))
    }
}
