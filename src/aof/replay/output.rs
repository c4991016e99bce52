//! Writes the keys that the commands of a partition have changed, as RDB records.

use std::collections::BTreeMap;
use std::io::Write;
use std::sync::Arc;

use super::generations::DbGenerations;
use super::spill::{SpillBuffer, SpillStore, SpillWriter};
use crate::aof::keyspace::{Keyspace, ReplayedKey};
use crate::aof::value::ReplayedValue;
use crate::index::keys::KeyCounts;
use crate::rdb::backlen::Backlen;
use crate::rdb::element::Fields;
use crate::rdb::encode::EncodePlan;
use crate::rdb::format::{FIRST_VALKEY, NEWEST_REDIS, NEWEST_VALKEY, op};
use crate::rdb::release::Product;
use crate::rdb::{Data, Dialect, Error, Fault, Format, Kind, Layout, Meta, Result, Source, Writer, module, transcode};
use crate::source::input::Input;

#[derive(Default)]
pub(crate) struct ReplayOutput {
    pub(crate) changed: SpillBuffer,
    /// A placeholder record for each key whose value is unknown.
    pub(crate) unknown: SpillBuffer,
    pub(crate) unknown_count: u64,
    /// The offsets in the base of the keys that were changed or removed.
    pub(crate) hidden: Vec<u64>,
    /// The counts of those keys, by their db numbers in the base.
    pub(crate) hidden_counts: BTreeMap<u32, KeyCounts>,
    /// The oldest RDB version that can hold all the changed keys.
    pub(crate) version: u16,
}

/// Returns the format in which values are written. It is the newest one of the server's product, because the version
/// that the values need is known only once all of them have been written.
fn newest_format(server: Format) -> Format {
    let is_valkey = server.dialect == Dialect::Valkey || server.server().product == Product::Valkey;
    let newest = if is_valkey { Format::valkey(NEWEST_VALKEY) } else { Format::redis(NEWEST_REDIS) };
    // Either form of listpack back-length will do: rdbfs reads both, and checks the form again when it writes a file.
    Format { backlen: server.backlen.or(Some(Backlen::Long)), release: Some(server.server()), ..newest }
}

fn version_for(layout: Layout, meta: &Meta) -> u16 {
    match layout {
        Layout::PathHash => NEWEST_VALKEY,
        Layout::HashTtlValkey => FIRST_VALKEY,
        _ if !meta.key_meta.is_empty() => layout.since().max(13),
        _ => layout.since(),
    }
}

/// Writes a key, and returns the RDB version that it needs. If it fails because the value is unknown or the format
/// cannot hold it, nothing has been written.
fn write_key(out: &mut Writer<'_>, name: &[u8], key: ReplayedKey) -> Result<u16> {
    let ReplayedKey { mut value, expires, key_meta } = key;
    let (meta, format) = (Meta { expires, key_meta, ..Meta::default() }, out.format);
    let planned = |out: &mut Writer<'_>, plan: EncodePlan, data: &mut Data<'_>| {
        out.key_head(&meta, plan.layout, name)?;
        plan.write(out, data).map(|()| plan.layout)
    };
    let layout = match &mut value {
        ReplayedValue::Unknown(cause) => Err(Error::new(Fault::Unknown(cause.to_string()))),
        ReplayedValue::String(bytes) => {
            out.key_head(&meta, Layout::String, name)?;
            out.string(bytes).map(|()| Layout::String)
        }
        ReplayedValue::Stored(stored) => stored.open(|encoded| {
            if !transcode::can_copy(encoded, format)? {
                let scratch = &mut Vec::new();
                let data = &mut encoded.data(scratch)?;
                return planned(out, EncodePlan::of(data, format)?.lossless(format)?, data);
            }
            out.key_head(&meta, encoded.layout, name)?;
            encoded.copy(&mut |piece| out.raw(piece)).map(|()| encoded.layout)
        }),
        value => {
            let Some(collection) = value.collection() else { return Ok(0) };
            let (kind, count) = (collection.kind(), collection.count() as u64);
            let data = &mut Data::Collection(collection);
            let plan = match kind {
                Kind::List | Kind::Set | Kind::Zset => EncodePlan::of_count(kind, count, format)?,
                _ => EncodePlan::of(data, format)?.lossless(format)?,
            };
            planned(out, plan, data)
        }
    };
    Ok(version_for(layout?, &meta))
}

fn write_unknown(out: &mut Writer<'_>, db: u32, name: &[u8], cause: &str) -> Result<()> {
    out.select_db(db)?;
    out.key_head(&Meta::default(), Layout::Module, name)?;
    out.length(module::UNKNOWN_KEY)?;
    out.length(module::tag::STRING)?;
    out.plain_string(cause.as_bytes())?;
    out.length(module::tag::END)
}

impl ReplayOutput {
    /// Writes the changed keys of a partition, and leaves `keys` empty.
    pub(crate) fn of(keys: &mut Keyspace<'_>, spaces: &DbGenerations, scratch: &SpillStore) -> Result<Self> {
        let (mut changed, mut unknown) = (SpillWriter::new(scratch), SpillWriter::new(scratch));
        let format = newest_format(keys.format);
        let (mut changed_out, mut unknown_out) =
            (Writer::new(&mut changed, format, true), Writer::new(&mut unknown, format, false));
        let mut output = Self::default();
        for (space, slots) in std::mem::take(&mut keys.spaces) {
            let Some(db) = spaces.db_of(space) else { continue };
            let mut is_selected = false;
            for (name, mut slot) in slots.into_iter().filter(|(_, slot)| slot.is_changed) {
                if let Some(entry) = slot.original {
                    output.hidden.push(entry.offset());
                    output.hidden_counts.entry(space.db).or_default().add(entry.kind(), entry.expires());
                }
                let Some(key) = slot.key.take_if(|key| !key.value.is_void()) else { continue };
                if key.expires.is_some() && key.expires == slot.doubted_expiry {
                    keys.remarks.doubt_expiry(db, &name);
                }
                if !std::mem::replace(&mut is_selected, true) {
                    changed_out.select_db(db)?;
                }
                let cause = match write_key(&mut changed_out, &name, key) {
                    Ok(version) => {
                        output.version = output.version.max(version);
                        continue;
                    }
                    Err(error) => match error.fault() {
                        Fault::Unknown(cause) | Fault::Unfit(cause) => cause.clone(),
                        _ => return Err(error.in_key(&name)),
                    },
                };
                write_unknown(&mut unknown_out, db, &name, &cause)?;
                output.unknown_count += 1;
            }
        }
        Ok(Self { changed: changed.finish()?, unknown: unknown.finish()?, ..output })
    }

    pub(crate) fn append(&mut self, other: Self) {
        self.changed.append(other.changed);
        self.unknown.append(other.unknown);
        self.unknown_count += other.unknown_count;
        self.hidden.extend(other.hidden);
        for (db, counts) in other.hidden_counts {
            self.hidden_counts.entry(db).or_default().merge(&counts);
        }
        self.version = self.version.max(other.version);
    }
}

/// Makes a complete dump from key records, by adding a header, aux fields, function libraries and an end record.
pub(crate) fn dump(
    format: Format,
    aux: &Fields,
    libraries: &[Vec<u8>],
    keys: SpillBuffer,
    scratch: &SpillStore,
) -> Result<Input> {
    let (mut start, mut end) = (SpillWriter::new(scratch), SpillWriter::new(scratch));
    let mut out = Writer::new(&mut start, format, true);
    out.header()?;
    for (name, value) in aux {
        out.aux(name, value)?;
    }
    for code in libraries {
        out.function(code)?;
    }
    // A checksum of 0 means that the dump has no checksum.
    end.write_all(&[op::EOF, 0, 0, 0, 0, 0, 0, 0, 0])?;
    let mut all = start.finish()?;
    all.append(keys);
    all.append(end.finish()?);
    Ok(Input::of(Source::new(Arc::new(all))))
}
