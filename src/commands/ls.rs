//! `ls`: the paths of keys.

use std::io::Write;

use super::stored_size;
use crate::dataset::Dataset;
use crate::dataset::key_list::UNKNOWN_TYPE;
use crate::dataset::scan::{Out, Piece, RunKeys, RunOutput};
use crate::dataset::select::{Scope, Selector};
use crate::gaps::WithGaps;
use crate::rdb::{Name, Result, slot};
use crate::text::{names, time};

/// Writes a path and a newline, as `dbN/key` or `dbN/key/element`.
pub(crate) fn write_path(out: &mut impl Write, db: u32, key: &[u8], element: Option<&Name<'_>>) -> Result<()> {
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

/// Returns the number of keys that it has listed.
pub(crate) fn run(dataset: &Dataset, selector: &Selector, long: bool, out: Out<'_>) -> Result<WithGaps<u64>> {
    let work = |keys: RunKeys<'_>, out: &mut RunOutput<'_>, count: &mut u64| {
        // Escape spaces in the shard's name, so that the columns can be told apart.
        let shard = keys.shard_name().map(|shard| {
            let mut name = String::new();
            names::push_escaped(&mut name, shard.as_bytes(), |_, c| c == ' ');
            name
        });
        keys.selected(|walker| {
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
    let gaps = dataset.scan(Scope::keys(selector), work, |piece| {
        match piece {
            Piece::Output(_, lines) => out.write_all(lines)?,
            Piece::Found(more) => count += more,
            Piece::Record(..) => {}
        }
        Ok(())
    })?;
    dataset.each_unknown_key(|db, name| {
        if selector.looks_beyond_names() || !selector.accepts_name(db, name) {
            return Ok(());
        }
        if long {
            write!(out, "{} {:>9} {:<24} ", UNKNOWN_TYPE, 0, "-")?;
        }
        count += 1;
        write_path(&mut &mut *out, db, name, None)
    })?;
    Ok(gaps.with(count))
}
