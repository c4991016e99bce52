//! A file's header, aux fields and counts, as `rdbfs info` and `.rdbfs/info` show them.

mod show;

use std::collections::{BTreeMap, BTreeSet};
use std::ops::ControlFlow;
use std::sync::Arc;

use super::part::{Part, PartEnd};
use super::scan::{Piece, RunKeys, RunOutput};
use super::select::{Scope, Selector};
use super::union::Union;
use super::walk::walk;
use super::{Dataset, Makeup, makeup_of, side_by_side};
use crate::gaps::{Gaps, WithGaps};
use crate::index::keys::{KeyCounts, MarkerRole};
use crate::index::saved::IndexDraft;
use crate::index::{Answer, Snapshot, blocking};
use crate::rdb::module::Module;
use crate::rdb::{Format, Reader, Record, Result, Walker};
use crate::source::compression::Compression;
use crate::source::input::Input;
use crate::source::tail::Tail;
use crate::text::function::library_name;
use crate::text::script::ScriptId;

pub(crate) struct Summary {
    format: Format,
    compression: Compression,
    size: Option<u64>,
    /// Without the fields that repeat per slot.
    aux: Vec<(Vec<u8>, Vec<u8>)>,
    pub(crate) dbs: BTreeMap<u32, KeyCounts>,
    functions: Vec<Vec<u8>>,
    scripts: BTreeSet<ScriptId>,
    pub(crate) module_aux: Vec<Module>,
    templates: u64,
    checksum: u64,
    /// The checksum was verified by an earlier scan, and not now.
    is_from_saved_index: bool,
    pub(crate) tail: Tail,
    /// For a directory, the name and the summary of each.
    shards: Vec<(Arc<str>, Summary)>,
    makeup: Makeup,
}

impl Summary {
    fn new(input: &Input, format: Format) -> Self {
        Self {
            format,
            compression: input.compression,
            size: input.size(),
            aux: Vec::new(),
            dbs: BTreeMap::new(),
            functions: Vec::new(),
            scripts: BTreeSet::new(),
            module_aux: Vec::new(),
            templates: 0,
            checksum: 0,
            is_from_saved_index: false,
            tail: Tail::Nothing,
            shards: Vec::new(),
            makeup: Makeup::default(),
        }
    }

    /// Takes in a record that is no key.
    fn note(&mut self, record: Record) {
        match record {
            Record::Aux { name, value } if name != b"slot-info" && self.aux.len() < 256 => {
                self.aux.push((name, value));
            }
            Record::Function { code } => {
                if let Some(name) = library_name(&code) {
                    self.functions.push(name);
                }
            }
            Record::Script { code } => {
                self.scripts.insert(ScriptId::of(&code));
            }
            Record::ModuleAux(aux) => self.module_aux.push(aux),
            Record::Template(_) => self.templates += 1,
            Record::End { checksum } => self.checksum = checksum,
            _ => {}
        }
    }

    fn of_index(part: &Part, snapshot: &Arc<Snapshot>) -> Answer<Self> {
        let ending = snapshot.ending()?;
        let index = snapshot.index();
        let mut summary = Self {
            dbs: index.catalog.dbs.clone(),
            tail: snapshot.input.unseen(ending.tail),
            is_from_saved_index: index.is_from_earlier_scan,
            ..Self::new(&snapshot.input, snapshot.format)
        };
        let mut walker = Walker::resume(Reader::new(snapshot.input.source.clone(), 0), snapshot.format, 0);
        for marker in &index.catalog.markers {
            match marker.role {
                MarkerRole::Slot | MarkerRole::SelectDb(_) | MarkerRole::ResizeDb(_) => {}
                MarkerRole::End => summary.checksum = ending.stored_checksum,
                MarkerRole::Template => summary.templates += 1,
                MarkerRole::Script(id) => drop(summary.scripts.insert(id)),
                MarkerRole::Aux | MarkerRole::Replication | MarkerRole::Function | MarkerRole::Other => {
                    walker.jump(marker.range.start)?;
                    summary.note(walker.advance()?);
                }
            }
        }
        if let Some(mask) = &part.mask {
            summary.dbs = mask.counts(&summary.dbs);
            summary.functions.retain(|_| !mask.hides_libraries);
        }
        Ok(summary)
    }

    pub(crate) fn of_union(union: &Union) -> Answer<Self> {
        union.ending()?;
        let mut parts = Vec::new();
        for (part, snapshot) in union.dataset.parts.iter().zip(union.parts()) {
            parts.push(Self::of_index(part, snapshot)?);
        }
        Ok(Self::of_parts(&union.dataset, parts))
    }

    /// Joins a summary of each of the dataset's parts.
    fn of_parts(dataset: &Dataset, parts: Vec<Self>) -> Self {
        let mut nodes: Vec<Self> = Vec::new();
        for (part, summary) in dataset.parts.iter().zip(parts) {
            match nodes.get_mut(part.node) {
                None => nodes.push(summary),
                // This is the base of an AOF, which tells more about the server than the changed keys do.
                Some(node) => {
                    node.add(&summary);
                    (node.aux, node.checksum) = (summary.aux, summary.checksum);
                }
            }
        }
        for (summary, node) in nodes.iter_mut().zip(&dataset.nodes) {
            if let Some(replayed) = &node.replayed {
                summary.makeup = makeup_of(std::slice::from_ref(node));
                summary.size = replayed.stored_size;
            }
        }
        if dataset.nodes[0].shard.is_none() {
            return nodes.remove(0);
        }
        let mut all = Self {
            size: dataset.size(),
            makeup: dataset.makeup(),
            ..Self::new(&dataset.parts[0].input, nodes[0].format)
        };
        for (summary, node) in nodes.into_iter().zip(&dataset.nodes) {
            all.add(&summary);
            all.shards.extend(node.shard.as_ref().map(|shard| (shard.name.clone(), summary)));
        }
        all
    }

    fn add(&mut self, other: &Self) {
        for (db, counts) in &other.dbs {
            self.dbs.entry(*db).or_default().merge(counts);
        }
        for name in &other.functions {
            if !self.functions.contains(name) {
                self.functions.push(name.clone());
            }
        }
        self.scripts.extend(&other.scripts);
        self.module_aux.extend(other.module_aux.iter().cloned());
        self.templates += other.templates;
        self.is_from_saved_index |= other.is_from_saved_index;
    }
}

impl Dataset {
    /// Describes the dataset, and counts the keys that the selector accepts. Shards are counted one by one, and
    /// their keys are compared only if they have a slot in common.
    pub(crate) fn summary(&self, selector: &Selector) -> Result<WithGaps<Summary>> {
        self.summarize(Scope { has_records: true, ..Scope::keys(selector) }).map(|(summary, gaps)| gaps.with(summary))
    }

    pub(crate) fn count_keys(&self) -> Result<(u64, Gaps)> {
        let (summary, gaps) = self.summarize(Scope::keys(&Selector::default()))?;
        Ok((summary.dbs.values().map(|counts| counts.keys).sum(), gaps))
    }

    fn summarize(&self, scope: Scope<'_>) -> Result<(Summary, Gaps)> {
        let selector = scope.selector;
        let (mut summaries, mut ends) = (Vec::new(), Vec::new());
        for read in side_by_side(&self.parts, |part| summarize(part, selector).map_err(|error| part.input.blame(error)))
        {
            let (summary, end) = read?;
            summaries.push(summary);
            ends.push(end);
        }
        let mut gaps = self.gaps_in(scope, &ends)?;
        gaps.merge(self.doubled_keys(scope, &ends)?);
        Ok((Summary::of_parts(self, summaries), gaps))
    }
}

fn summarize(part: &Part, selector: &Selector) -> Result<(Summary, Option<PartEnd>)> {
    let index = match selector.is_everything() {
        true => part.index()?.map_or_else(|| newly_indexed(&part.input), |index| Ok(Some(index)))?,
        false if part.is_replayed || part.look_up(selector)?.is_some() => part.index()?,
        false => None,
    };
    let Some(index) = index else { return summarize_by_walk(part, selector) };
    let mut summary = blocking(|| Summary::of_index(part, &index))?;
    if !selector.is_everything() {
        summary.dbs = count_selected(part, selector)?;
    }
    Ok((summary, Some(part.end_in(&*blocking(|| index.ending())?))))
}

/// Scans a dump that is to get a saved index. That scan counts the keys anyway, so no walk has to run beside it.
fn newly_indexed(input: &Input) -> Result<Option<Arc<Snapshot>>> {
    let draft = if input.is_seekable() { IndexDraft::unless_indexed(input) } else { None };
    let Some(draft) = draft else { return Ok(None) };
    let snapshot = Snapshot::scan_into(input.clone(), draft)?;
    let ending = blocking(|| snapshot.ending());
    match ending {
        Ok(_) => Ok(Some(snapshot)),
        Err(_) if snapshot.index().why_unsaved.is_some() => Ok(None),
        Err(error) => Err(error),
    }
}

fn summarize_by_walk(part: &Part, selector: &Selector) -> Result<(Summary, Option<PartEnd>)> {
    let mut summary = Summary::new(&part.input, part.input.format()?);
    let end = walk(part, None, |walker, record| {
        part.input.release(walker.start);
        match record {
            Record::Key if selector.accepts_current(walker)? => {
                let (head, mut value) = walker.value();
                summary.dbs.entry(head.db).or_default().add(value.exact_kind()?, head.meta.expires.is_some());
            }
            other => summary.note(other),
        }
        Ok(ControlFlow::Continue(()))
    })?;
    summary.tail = end.as_ref().map(|end| end.tail).unwrap_or_default();
    Ok((summary, end))
}

fn count_selected(part: &Part, selector: &Selector) -> Result<BTreeMap<u32, KeyCounts>> {
    let work = |keys: RunKeys<'_>, _: &mut RunOutput<'_>, (db, counts): &mut (u32, KeyCounts)| {
        *db = keys.db();
        keys.selected(|walker| {
            counts.add(walker.value().1.exact_kind()?, walker.key.meta.expires.is_some());
            Ok(())
        })
    };
    let mut dbs: BTreeMap<u32, KeyCounts> = BTreeMap::new();
    let only_part = Dataset { parts: vec![part.clone()], ..Dataset::empty(None, Gaps::default()) };
    only_part.rescan(Scope::keys(selector), work, |piece| {
        if let Piece::Found((db, counts @ KeyCounts { keys: 1.., .. })) = piece {
            dbs.entry(db).or_default().merge(&counts);
        }
        Ok(())
    })?;
    Ok(dbs)
}
