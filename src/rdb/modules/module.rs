//! Module values: tagged items that can be skipped and copied without the module.

use std::io::Write;

use crate::rdb::error::{Error, Result};
use crate::rdb::formats::layout::Layout;
use crate::rdb::formats::module_id::{id_of, name_of};
use crate::rdb::wire::allocation::LARGE_STRING;
use crate::rdb::wire::large_text::LargeText;
use crate::rdb::wire::reader::Reader;
use crate::rdb::wire::source::{Source, Spill};
use crate::rdb::wire::string::Text;

pub mod tag {
    pub const END: u64 = 0;
    pub(crate) const SIGNED: u64 = 1;
    pub const UNSIGNED: u64 = 2;
    pub(crate) const FLOAT: u64 = 3;
    pub const DOUBLE: u64 = 4;
    pub const STRING: u64 = 5;
}

/// The module ID that rdbfs gives to KeyDB's cron jobs. They belong to no module, but are just as opaque.
pub(crate) const KEYDB_CRON: u64 = id_of(b"KeyDBcron").expect("nine module characters");

/// The module ID of the placeholder for a key that a replay has left unknown. Its one item is the cause. It is never
/// written to a user's file.
pub(crate) const UNKNOWN_KEY: u64 = id_of(b"rdbfs-unk").expect("nine module characters");

/// A module's value, or its aux record.
#[derive(Clone, Debug)]
pub struct Module {
    pub id: u64,
    /// The stored bytes that follow the ID.
    pub items: Text<'static>,
}

impl Module {
    /// Copies the items, so that the result no longer refers to its file.
    pub(crate) fn detached(&self) -> Result<Self> {
        let mut spill = Spill::default();
        self.items.pieces(&mut |piece| Ok(spill.write_all(piece)?))?;
        Ok(Self { id: self.id, items: Text::from_spill(spill)? })
    }

    /// Takes the bytes from the reader's position to `end` as the items.
    pub(crate) fn read(reader: &mut Reader, id: u64, end: u64) -> Result<Self> {
        let at = reader.offset();
        let len = end - at;
        if len <= LARGE_STRING {
            return Ok(Self { id, items: reader.take(len)?.to_vec().into() });
        }
        reader.seek(end)?;
        let large = LargeText { source: reader.source().clone(), at, len, packed: None };
        Ok(Self { id, items: Text::Large(large.into()) })
    }

    pub(crate) fn is_of(&self, name: &str) -> bool {
        id_of(name.as_bytes()) == Some(self.id & !1023)
    }

    pub(crate) fn reader(&self) -> Result<ItemReader> {
        let reader = match &self.items {
            Text::Large(large) if large.packed.is_none() => Reader::new(large.source.clone(), large.at),
            held => Reader::new(Source::memory(held.load()?.into_owned()), 0),
        };
        Ok(ItemReader { reader, id: self.id })
    }

    /// Visits each item's tag and decoded bytes. A KeyDB cron job counts as one string.
    pub(crate) fn each_item(&self, visit: &mut dyn FnMut(u64, &Text<'_>) -> Result<()>) -> Result<()> {
        if self.id == KEYDB_CRON {
            return visit(tag::STRING, &self.items);
        }
        let mut reader = self.reader()?.reader;
        loop {
            match reader.length()? {
                tag::SIGNED | tag::UNSIGNED => visit(tag::UNSIGNED, &Text::Borrowed(&reader.length()?.to_le_bytes()))?,
                tag::FLOAT => visit(tag::FLOAT, &Text::Borrowed(reader.take(4)?))?,
                tag::DOUBLE => visit(tag::DOUBLE, &Text::Borrowed(reader.take(8)?))?,
                tag::STRING => visit(tag::STRING, &reader.text(&mut Vec::new())?)?,
                _ => return Ok(()),
            }
        }
    }

    pub(crate) fn has_string(&self, wanted: &[u8]) -> Result<bool> {
        let mut is_found = false;
        self.each_item(&mut |kind, item| {
            is_found |= kind == tag::STRING && item.held() == Some(wanted);
            Ok(())
        })?;
        Ok(is_found)
    }

    /// Whether this aux record is one that a server expects before the keys.
    pub(crate) fn is_before_keys(&self) -> bool {
        // The first item says when the record is loaded.
        let mut when = None;
        let walked = self.each_item(&mut |_, item| {
            if when.is_none() {
                when = item.held().and_then(|bytes| bytes.first().copied());
            }
            Ok(())
        });
        walked.is_ok() && when == Some(1)
    }

    pub(crate) fn layout(&self) -> Layout {
        if self.id == KEYDB_CRON { Layout::KeydbCron } else { Layout::Module }
    }
}

/// Reads the items of a module whose layout is known.
pub(crate) struct ItemReader {
    pub(crate) reader: Reader,
    id: u64,
}

impl ItemReader {
    pub(crate) fn bad(&self, why: &str) -> Error {
        Error::damaged(format!("a value of the module type {} {why}", name_of(self.id)))
    }

    fn expect(&mut self, wanted: u64) -> Result<()> {
        if self.reader.length()? == wanted { Ok(()) } else { Err(self.bad("has an item of the wrong kind")) }
    }

    pub(crate) fn unsigned(&mut self) -> Result<u64> {
        self.expect(tag::UNSIGNED)?;
        self.reader.length()
    }

    pub(crate) fn string(&mut self) -> Result<Vec<u8>> {
        self.expect(tag::STRING)?;
        self.reader.owned_string()
    }

    /// Reads a string that may be too large to hold in memory.
    pub(crate) fn text<'a>(&'a mut self, scratch: &'a mut Vec<u8>) -> Result<Text<'a>> {
        self.expect(tag::STRING)?;
        self.reader.text(scratch)
    }

    pub(crate) fn double(&mut self) -> Result<f64> {
        self.expect(tag::DOUBLE)?;
        Ok(f64::from_le_bytes(self.reader.array()?))
    }

    /// Skips the next item if it is a number, and returns whether it was.
    pub(crate) fn skip_number(&mut self) -> Result<bool> {
        let at = self.reader.offset();
        match self.reader.length()? {
            tag::SIGNED | tag::UNSIGNED => drop(self.reader.length()?),
            tag::FLOAT => self.reader.skip(4)?,
            tag::DOUBLE => self.reader.skip(8)?,
            _ => return self.reader.seek(at).map(|()| false),
        }
        Ok(true)
    }

    /// Skips numbers, up to the next string or the end.
    pub(crate) fn skip_numbers(&mut self) -> Result<()> {
        while self.skip_number()? {}
        Ok(())
    }

    pub(crate) fn end(&mut self) -> Result<()> {
        self.expect(tag::END)
    }
}

pub(crate) fn skip_items(reader: &mut Reader) -> Result<()> {
    loop {
        let at = reader.offset();
        match reader.length()? {
            tag::END => return Ok(()),
            tag::SIGNED | tag::UNSIGNED => {
                reader.length()?;
            }
            tag::FLOAT => reader.skip(4)?,
            tag::DOUBLE => reader.skip(8)?,
            tag::STRING => reader.skip_string()?,
            other => return Err(Error::damaged(format!("{other} is no kind of module item")).at(at)),
        }
    }
}

/// The common modules: the name that a server lists, and the module's types.
const KNOWN_MODULES: [(&str, &[&str]); 7] = [
    ("ReJSON", &["ReJSON-RL"]),
    ("json", &["ReJSON-RL"]),
    ("bf", &["MBbloom--", "MBbloomCF", "CMSk-TYPE", "TopK-TYPE", "TDIS-TYPE", "bloomfltr"]),
    ("timeseries", &["TSDB-TYPE"]),
    ("vectorset", &["vectorset"]),
    ("search", &[]),
    ("lua", &[]),
];

/// Whether a server with these modules may know a type. A server does not list its types, so a module that rdbfs does
/// not know may have any.
pub(crate) fn may_be_among(type_name: &str, modules: &[String]) -> bool {
    modules.iter().any(|module| {
        KNOWN_MODULES.iter().find(|(known, _)| known == module).is_none_or(|(_, types)| types.contains(&type_name))
    })
}
