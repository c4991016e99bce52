//! Builds the value indexes of a dump's large values. Only an index that is saved beside its dump has them.

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::collection::IndexedCollection;
use super::large::{self, PIECE};
use super::saved::value_index::{ValueIndex, ValueIndexes};
use super::snapshot::{Snapshot, StoredKey};
use crate::rdb::large_text::LargeText;
use crate::rdb::lzf::MAX_RATIO;
use crate::rdb::{Data, Elements, Result, Text};
use crate::source::page_file::{PageFile, Section};

/// The size from which a collection gets a value index. A smaller one is decoded in a few milliseconds.
const LARGE_COLLECTION: u64 = 512 << 10;
const LARGE_STRING: u64 = 4 * PIECE;

/// Writes a value index for each large value, and returns the section that holds their directory.
pub(crate) fn large_values(snapshot: &Snapshot, file: &PageFile) -> Result<Section> {
    let mut values = Vec::new();
    let mut from = 0;
    loop {
        let entries = snapshot.index().entries(from..from + 4096)?;
        if entries.is_empty() {
            return Ok(ValueIndexes::write_directory(file, &values)?);
        }
        for (place, entry) in entries.iter().enumerate() {
            // The distance to the next key shows that most values are too small, even at LZF's highest ratio.
            if entries.get(place + 1).is_none_or(|next| next.offset() - entry.offset() >= LARGE_STRING / MAX_RATIO) {
                match large_key(snapshot, from + place as u64, file, &mut values) {
                    // Skip a value that does not decode. Reading it reports the error, with or without an index.
                    Err(error) if error.io().is_none() => {}
                    indexed => indexed?,
                }
            }
        }
        if snapshot.abandoned.load(Ordering::Relaxed) {
            return Err(io::Error::from(io::ErrorKind::Interrupted).into());
        }
        from += entries.len() as u64;
    }
}

fn large_key(snapshot: &Snapshot, ordinal: u64, file: &PageFile, values: &mut Vec<(u64, Section)>) -> Result<()> {
    // Query the index directly. If the new file failed, `Snapshot::ask` would wait for this very scan to end.
    let index = snapshot.index();
    let (Some((db, offset)), Some(extent)) = (index.place(ordinal)?, index.extent(ordinal)?) else { return Ok(()) };
    drop(index);
    let size = extent.end - extent.start;
    if size < LARGE_STRING / MAX_RATIO {
        return Ok(());
    }
    let StoredKey { value, .. } = Snapshot::read_key(&mut snapshot.walker(), db, offset)?;
    let mut strings: Vec<Arc<LargeText>> = Vec::new();
    let mut note = |text: &Text<'_>| match text {
        Text::Large(large) if large.packed.is_some() && large.len >= LARGE_STRING => strings.push(large.clone()),
        _ => {}
    };
    if value.layout.is_plain() || value.layout.has_nodes() {
        if size >= LARGE_COLLECTION {
            values
                .push((value.at, file.append_value(&ValueIndex::Collection(IndexedCollection::save(&value, file)?))?));
        }
        value.open(|elements| {
            elements.each(&mut |element| {
                note(element.value.text());
                Ok(())
            })
        })?;
    } else if value.string_size >= LARGE_STRING {
        value.open(|value| {
            if let Data::String(text) = value.data(&mut Vec::new())? {
                note(&text);
            }
            Ok(())
        })?;
    }
    for string in strings {
        values.push((string.at, file.append_value(&ValueIndex::Checkpoints(large::save_checkpoints(&string, file)?))?));
    }
    Ok(())
}
