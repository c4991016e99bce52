//! `convert --split`: a dump for each primary of a cluster, all written in one pass.

use std::io::{self, Write};

use super::items::{ConvertError, ConvertSource};
use super::options::ConvertOptions;
use super::output::{Written, write_to};
use super::plan::ConvertPlan;
use super::target::{ConvertTarget, DumpFile, HeldKeys};
use crate::dataset::slot_map::SlotMap;
use crate::output::sink::Sink;
use crate::rdb::{Error, Format, Result};

struct Shards<'a> {
    map: &'a SlotMap,
    format: Format,
    files: Vec<DumpFile<'a>>,
    keys: Vec<u64>,
    held: HeldKeys,
}

/// Records that are not keys go to every shard, because every primary needs the libraries and the modules' own data.
impl Write for Shards<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        for file in &mut self.files {
            file.write_all(bytes)?;
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl ConvertTarget for Shards<'_> {
    fn keys(&mut self, db: u32, bytes: &[u8]) -> Result<()> {
        self.held.add(db, bytes)
    }

    fn end_run(&mut self) -> Result<()> {
        std::mem::take(&mut self.held).each(self.format, |walker| {
            let owner =
                self.map.owner_of(&walker.key.name).ok_or_else(|| Error::unfit("a key's slot has no primary"))?;
            self.keys[owner] += 1;
            walker.finish_key()?;
            let (db, len) = (walker.key.db, walker.reader.offset() - walker.start);
            walker.reader.seek(walker.start)?;
            walker.reader.pass(len, &mut |piece| self.files[owner].keys(db, piece))
        })
    }
}

/// Writes a dump into each sink, one for each primary of the map. Also returns the number of keys in each dump.
pub(crate) fn write(
    sinks: &mut [Sink<'_>],
    map: &SlotMap,
    sources: &[ConvertSource],
    plan: &ConvertPlan,
    options: &ConvertOptions,
) -> std::result::Result<(Written, Vec<u64>), ConvertError> {
    let (format, keys) = (plan.format, vec![0; sinks.len()]);
    let files = sinks.iter_mut().zip(&plan.shard_counts).map(|(sink, sizes)| DumpFile::new(sink, format, sizes));
    let mut shards = Shards { map, format, files: files.collect(), keys, held: HeldKeys::default() };
    let written = write_to(&mut shards, sources, plan, options)?;
    let keys = shards.keys;
    for sink in sinks {
        sink.end_dump(format, options.save.checksum)?;
    }
    Ok((written, keys))
}
