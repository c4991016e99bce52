//! `info` and `ls`.

use std::io::Write;
use std::ops::ControlFlow;
use std::sync::Arc;

use super::stored_size;
use crate::dataset::inputs::Inputs;
use crate::dataset::scan::{self, Keys, Out, Output, Piece};
use crate::dataset::select::Selector;
use crate::dataset::summary::Summary;
use crate::dataset::tally::Tally;
use crate::dataset::union::Union;
use crate::dataset::walk::walk;
use crate::dataset::{side_by_side, unknown};
use crate::index::keys::Counts;
use crate::index::saved::{Draft, SavedIndex};
use crate::index::{Snapshot, blocking};
use crate::rdb::{Name, Record, Result, slot};
use crate::source::input::Input;
use crate::text::{names, time};

/// The dump with its saved index, if it has one.
pub(super) fn indexed(input: &Input) -> Result<Option<Arc<Snapshot>>> {
    SavedIndex::search(input).found.map(|saved| Snapshot::from_saved(input.clone(), &saved)).transpose()
}

/// The dump after a scan that has written its index, if it is to have one. That scan has the counts, so no walk need
/// make them beside it.
fn newly_indexed(input: &Input) -> Result<Option<Arc<Snapshot>>> {
    let draft = if input.is_seekable() { Draft::unless_indexed(input) } else { None };
    let Some(draft) = draft else { return Ok(None) };
    let snapshot = Snapshot::scan_into(input.clone(), draft)?;
    let ending = blocking(|| snapshot.ending());
    match ending {
        Ok(_) => Ok(Some(snapshot)),
        Err(_) if snapshot.index().why_unsaved.is_some() => Ok(None),
        Err(error) => Err(error),
    }
}

pub fn info(inputs: &Inputs, selector: &Selector) -> Result<Summary> {
    if inputs.replayed.is_some() {
        return summary_of_replay(inputs, selector);
    }
    let parts = side_by_side(inputs, |input| summary(input, selector));
    Ok(Summary::joined(inputs, parts.into_iter().collect::<Result<_>>()?))
}

fn summary_of_replay(inputs: &Inputs, selector: &Selector) -> Result<Summary> {
    let union = Union::open(inputs.clone(), Snapshot::open)?;
    let mut summary = blocking(|| Summary::of_union(&union))?;
    if selector.is_everything() {
        return Ok(summary);
    }
    let work = |keys: Keys<'_>, _: &mut Output<'_>, (db, counts): &mut (u32, Counts)| {
        *db = keys.db();
        keys.selected(selector, |walker| {
            counts.add(walker.value().1.exact_kind()?, walker.key.meta.expires.is_some());
            Ok(())
        })
    };
    summary.dbs.clear();
    scan::pass(inputs, work, |piece| {
        if let Piece::Found((db, counts @ Counts { keys: 1.., .. })) = piece {
            summary.dbs.entry(db).or_default().merge(&counts);
        }
        Ok(())
    })?;
    Ok(summary)
}

fn summary(input: &Input, selector: &Selector) -> Result<Summary> {
    if selector.is_everything() {
        let snapshot = match indexed(input)? {
            None => newly_indexed(input)?,
            found => found,
        };
        if let Some(snapshot) = snapshot {
            return blocking(|| Summary::of(&snapshot));
        }
    }
    let mut summary = Summary::new(input, input.format()?);
    let tail = walk(input, |walker, record| {
        match record {
            Record::Key if selector.accepts_current(walker)? => {
                let (head, mut value) = walker.value();
                summary.dbs.entry(head.db).or_default().add(value.exact_kind()?, head.meta.expires.is_some());
            }
            other => summary.note(other),
        }
        Ok(ControlFlow::Continue(()))
    })?;
    summary.tail = tail;
    Ok(summary)
}

/// Writes a path and a newline, as `dbN/key` or `dbN/key/element`.
pub fn write_path(out: &mut impl Write, db: u32, key: &[u8], element: Option<&Name<'_>>) -> Result<()> {
    out.write_all(b"db")?;
    out.write_all(itoa::Buffer::new().format(db).as_bytes())?;
    out.write_all(b"/")?;
    out.write_all(names::file_name(key).as_bytes())?;
    if let Some(name) = element {
        out.write_all(b"/")?;
        out.write_all(names::element_name(name, 0).as_bytes())?;
    }
    Ok(out.write_all(b"\n")?)
}

pub struct Found {
    pub count: u64,
    pub remarks: Tally,
}

pub fn list(inputs: &Inputs, selector: &Selector, long: bool, out: Out<'_>) -> Result<Found> {
    let work = |keys: Keys<'_>, out: &mut Output<'_>, count: &mut u64| {
        // Without spaces, so that the columns can be told apart.
        let shard = keys.shard().map(|shard| {
            let mut name = String::new();
            names::push_escaped(&mut name, shard.name.as_bytes(), |_, c| c == ' ');
            name
        });
        keys.selected(selector, |walker| {
            if long {
                let size = stored_size(walker)?;
                let expires = walker.key.meta.expires.map_or("-".into(), time::format);
                write!(out, "{:<6} {size:>10} {expires:<24} ", walker.value().1.exact_kind()?)?;
                if let Some(shard) = &shard {
                    write!(out, "{shard} {:>5} ", slot::of(&walker.key.name))?;
                }
            }
            *count += 1;
            write_path(out, walker.key.db, &walker.key.name, None)
        })
    };
    let mut count = 0;
    let remarks = scan::run(inputs, work, |piece| {
        match piece {
            Piece::Output(_, lines) => out.write_all(lines)?,
            Piece::Found(more) => count += more,
            Piece::Record(..) => {}
        }
        Ok(())
    })?;
    unknown::each(inputs, |db, name| {
        if selector.looks_beyond_names() || !selector.accepts_name(db, name) {
            return Ok(());
        }
        if long {
            write!(out, "{} {:>9} {:<24} ", unknown::LABEL, 0, "-")?;
        }
        count += 1;
        write_path(&mut &mut *out, db, name, None)
    })?;
    Ok(Found { count, remarks })
}
