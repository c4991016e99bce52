//! Where the records of a conversion go.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, Write};

use super::plan::DbSize;
use crate::rdb::{Format, Reader, Record, Result, Spill, Walker, Writer};

/// The destination of a conversion. Keys arrive through its own methods, and all other records through `Write`.
pub(crate) trait ConvertTarget: Write + Send {
    /// Takes the next bytes of the encoded keys of a db. They may end in the middle of a key.
    fn keys(&mut self, db: u32, bytes: &[u8]) -> Result<()>;

    /// Marks the end of a run: the keys so far are complete, and the next ones may belong to another db.
    fn end_run(&mut self) -> Result<()>;
}

/// Writes the records of one dump. The caller adds the EOF marker and the checksum.
pub(crate) struct DumpFile<'a> {
    out: &'a mut (dyn Write + Send),
    format: Format,
    sizes: &'a BTreeMap<u32, DbSize>,
    db: Option<u32>,
    sized_dbs: BTreeSet<u32>,
}

impl<'a> DumpFile<'a> {
    pub(super) fn new(out: &'a mut (dyn Write + Send), format: Format, sizes: &'a BTreeMap<u32, DbSize>) -> Self {
        Self { out, format, sizes, db: None, sized_dbs: BTreeSet::new() }
    }

    fn select(&mut self, db: u32) -> Result<()> {
        let mut writer = Writer::new(self.out, self.format, false);
        writer.select_db(db)?;
        // Merged inputs may come back to a db, whose size is stated only the first time.
        if let Some(size) = self.sizes.get(&db)
            && self.sized_dbs.insert(db)
        {
            writer.resize_db(size.keys, size.expiring)?;
        }
        Ok(())
    }
}

impl Write for DumpFile<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.out.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl ConvertTarget for DumpFile<'_> {
    fn keys(&mut self, db: u32, bytes: &[u8]) -> Result<()> {
        if self.db.replace(db) != Some(db) {
            self.select(db)?;
        }
        Ok(self.out.write_all(bytes)?)
    }

    fn end_run(&mut self) -> Result<()> {
        Ok(())
    }
}

/// A buffer for the keys of one run, for a destination that handles them one by one. A long run spills to disk.
#[derive(Default)]
pub(crate) struct HeldKeys {
    db: u32,
    bytes: Spill,
}

impl HeldKeys {
    pub(crate) fn add(&mut self, db: u32, bytes: &[u8]) -> Result<()> {
        self.db = db;
        Ok(self.bytes.write_all(bytes)?)
    }

    pub(crate) fn size(&self) -> u64 {
        self.bytes.size()
    }

    pub(crate) fn each(self, format: Format, mut visit: impl FnMut(&mut Walker) -> Result<()>) -> Result<()> {
        let size = self.size();
        if size == 0 {
            return Ok(());
        }
        let mut walker = Walker::resume(Reader::new(self.bytes.into_source()?, 0), format, self.db);
        walker.reader.expect(size);
        while walker.reader.offset() < size {
            if matches!(walker.advance()?, Record::Key) {
                visit(&mut walker)?;
                walker.finish_key()?;
            }
        }
        Ok(())
    }
}
