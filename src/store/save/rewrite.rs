//! Writes the new dump as the old one with patches. Everything between two patches is copied.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::Arc;

use super::value::{is_void, write_key};
use crate::index::blocking;
use crate::index::keys::MarkerRole;
use crate::output::sink::{CopySink, Sink, copy_rest};
use crate::rdb::format::HEADER_LEN;
use crate::rdb::{Error, Result, Writer};
use crate::source::compression::Compression;
use crate::store::{DETACHED, Library, OverlayKey, State};
use crate::sys::thread;

#[derive(Clone, Copy, Debug)]
pub struct SaveOptions {
    /// Whether new strings are stored as integers or compressed with LZF where possible.
    pub(crate) compress: bool,
    pub(crate) checksum: bool,
}

impl Default for SaveOptions {
    fn default() -> Self {
        Self { compress: true, checksum: true }
    }
}

#[derive(Clone)]
enum Patch {
    Functions(Arc<Vec<Library>>),
    /// Keys to write into the db that is selected at this point of the file.
    Keys(Vec<Arc<OverlayKey>>),
    NewDb(u32, Vec<Arc<OverlayKey>>),
    Resize(u32),
    Omit,
}

/// The patches in ascending order, each with the range of the old file that it replaces.
type Patches = Vec<(Range<u64>, Patch)>;
/// For each db, the number of keys and the number of keys with an expiry.
type DbCounts = BTreeMap<u32, (u64, u64)>;

/// Writes the whole dump and returns its checksum.
pub fn write(sink: &mut Sink<'_>, data: &State, options: SaveOptions) -> Result<u64> {
    // Verify the dump alongside. We never see the ranges that the kernel copies, and with a saved index no scan has
    // either.
    std::thread::scope(|scope| {
        let verify = || data.snapshot.verify();
        let verifier = thread::builder("verify").and_then(|builder| builder.spawn_scoped(scope, verify));
        let written = write_patched(sink, data, options);
        match verifier {
            Ok(verifier) => crate::sys::thread::join(verifier)?,
            Err(_) => verify()?,
        }
        written
    })
}

fn write_patched(sink: &mut Sink<'_>, data: &State, options: SaveOptions) -> Result<u64> {
    let ending = blocking(|| data.snapshot.ending())?;
    let (source, format) = (&data.snapshot.input.source, data.format());
    if data.snapshot.input.compression == Compression::None && data.snapshot.input.blob().is_some() {
        sink.shortcut = Some((data.snapshot.input.clone(), data.snapshot.input.marks()?));
    }
    let (patches, counts) = plan(data, ending.eof.start)?;
    let mut copied = 0;
    for (range, patch) in patches {
        sink.copy(source, copied..range.start)?;
        copied = range.end;
        if let Patch::NewDb(db, _) = patch {
            Writer::new(sink, format, false).select_db(db)?;
        }
        if let Patch::NewDb(db, _) | Patch::Resize(db) = patch {
            let (keys, expiring) = counts.get(&db).copied().unwrap_or_default();
            Writer::new(sink, format, false).resize_db(keys, expiring)?;
        }
        match patch {
            Patch::Keys(keys) | Patch::NewDb(_, keys) => {
                for key in keys {
                    write_key(sink, data, &key, options.compress)?;
                }
            }
            Patch::Functions(libraries) => {
                for library in libraries.iter() {
                    match &library.stored {
                        Some(record) => sink.copy(source, record.clone())?,
                        None => Writer::new(sink, format, options.compress).function(&library.code)?,
                    }
                }
            }
            Patch::Resize(_) | Patch::Omit => {}
        }
    }
    sink.copy(source, copied..ending.eof.start)?;
    let is_original = data.overlay.slots.is_empty() && data.overlay.functions.is_none();
    let checksum = sink.end_dump(format, options.checksum && !(is_original && ending.stored_checksum == 0))?;
    // Copy whatever follows the checksum, such as the commands of an AOF.
    copy_rest(source, ending.eof.end, sink)?;
    sink.after_frame = data.snapshot.input.after_envelope();
    Ok(checksum)
}

fn plan(data: &State, eof: u64) -> Result<(Patches, DbCounts)> {
    // Release the index's lock before any lookup, because a lookup may have to replace the index.
    let snapshot = &data.snapshot;
    let (dbs, markers, key_count) = {
        let index = snapshot.index();
        (index.catalog.dbs.clone(), index.catalog.markers.clone(), index.key_count())
    };
    let extent =
        |ordinal: u64| snapshot.extent(ordinal)?.ok_or_else(|| Error::damaged("an edited key is not in the index"));
    let mut counts: DbCounts = dbs.iter().map(|(db, counts)| (*db, (counts.keys, counts.expiring))).collect();
    let (mut patches, mut touched) = (Vec::new(), BTreeSet::new());
    let mut arrivals: BTreeMap<u32, Vec<Arc<OverlayKey>>> = BTreeMap::new();
    for (id, slot) in &data.overlay.slots {
        let mut now = match &slot.now {
            Some(key) if key.db != DETACHED && !is_void(data, key)? => Some(key.clone()),
            _ => None,
        };
        for (key, sign) in slot.original.iter().map(|key| (key, -1)).chain(now.iter().map(|key| (key, 1))) {
            let (keys, expiring) = counts.entry(key.db).or_default();
            *keys = keys.saturating_add_signed(sign);
            *expiring = expiring.saturating_add_signed(if key.meta.expires.is_some() { sign } else { 0 });
            touched.insert(key.db);
        }
        if let Some((ordinal, original)) = id.ordinal().zip(slot.original.as_ref()) {
            let in_its_place = now.take_if(|key| key.db == original.db);
            patches.push((extent(ordinal)?, Patch::Keys(in_its_place.into_iter().collect())));
        }
        if let Some(key) = now {
            arrivals.entry(key.db).or_default().push(key);
        }
    }
    let after_keys = match key_count.checked_sub(1) {
        Some(last) => extent(last)?.end,
        None => eof,
    };
    for (db, keys) in arrivals {
        let last = snapshot.index().last_of(db);
        patches.push(match last {
            Some(last) => extent(last).map(|last| (last.end..last.end, Patch::Keys(keys)))?,
            None => (after_keys..after_keys, Patch::NewDb(db, keys)),
        });
    }
    let is_edited = !touched.is_empty() || data.overlay.functions.is_some();
    // Drop the selector of an emptied db: a server refuses a file that selects too high a db, even an empty one.
    let is_emptied = |db: u32| touched.contains(&db) && counts.get(&db).is_none_or(|counts| counts.0 == 0);
    for marker in &markers {
        let patch = match marker.role {
            MarkerRole::Replication if is_edited => Patch::Omit,
            MarkerRole::Function if data.overlay.functions.is_some() => Patch::Omit,
            MarkerRole::SelectDb(db) | MarkerRole::ResizeDb(db) if is_emptied(db) => Patch::Omit,
            MarkerRole::ResizeDb(db) if touched.contains(&db) => Patch::Resize(db),
            _ => continue,
        };
        patches.push((marker.range.clone(), patch));
    }
    if let Some(libraries) = &data.overlay.functions {
        let first_db = markers
            .iter()
            .find(|marker| matches!(marker.role, MarkerRole::SelectDb(_) | MarkerRole::Function | MarkerRole::End));
        let first_key = snapshot.place(0)?.map(|place| place.1);
        let at =
            first_db.map(|marker| marker.range.start).into_iter().chain(first_key).min().unwrap_or(HEADER_LEN as u64);
        patches.push((at..at, Patch::Functions(libraries.clone())));
    }
    patches.sort_by_key(|(range, patch)| {
        (range.start, range.end, !matches!(patch, Patch::Functions(_)), matches!(patch, Patch::NewDb(..)))
    });
    Ok((patches, counts))
}
