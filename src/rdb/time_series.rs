//! The key names inside a RedisTimeSeries value: its own, and those of the series that it is linked to by compaction
//! rules. A server believes them when it loads a file, so they have to follow a key that is renamed.

use std::ops::Range;

use super::error::{Error, Result};
use super::module::{self, ItemReader, Module, tag};
use super::reader::Reader;
use super::{Format, Spill, Text, Writer};

pub const MODULE: &str = "TSDB-TYPE";
const NEWEST_ENCODING: u64 = 9;
/// Min, max and range, whose state had a string before encoding 6.
const EXTREMES: [u64; 3] = [1, 2, 8];

/// A name, and the bytes of its item.
struct Mention {
    name: Vec<u8>,
    place: Range<u64>,
}

pub struct Series {
    id: u64,
    reader: Reader,
    /// Where the items are.
    extent: Range<u64>,
    own: Mention,
    /// Its source, and the destinations of its rules.
    links: Vec<Mention>,
}

fn mention(items: &mut ItemReader) -> Result<Mention> {
    let start = items.reader.offset();
    Ok(Mention { name: items.string()?, place: start..items.reader.offset() })
}

fn skip_unsigned(items: &mut ItemReader, count: u64) -> Result<()> {
    for _ in 0..count {
        items.unsigned()?;
    }
    Ok(())
}

impl Series {
    pub fn read(value: &Module) -> Result<Self> {
        let encoding = module::encver_of(value.id);
        if encoding > NEWEST_ENCODING {
            return Err(Error::unfit(format!("the names inside a time series of encoding {encoding} cannot be found")));
        }
        let mut items = value.reader()?;
        let start = items.reader.offset();
        let own = mention(&mut items)?;
        let links = read_links(&mut items, encoding)?;
        Ok(Self { id: value.id, reader: items.reader, extent: start..start + value.items.size(), own, links })
    }

    pub fn name(&self) -> &[u8] {
        &self.own.name
    }

    pub fn links(&self) -> impl Iterator<Item = &[u8]> {
        self.links.iter().map(|link| &link.name[..])
    }

    /// The value with this name, and with each link's name as `relink` gives it.
    pub fn renamed(mut self, name: &[u8], relink: impl Fn(&[u8]) -> Vec<u8>) -> Result<Module> {
        let mut spill = Spill::default();
        let mut out = Writer::new(&mut spill, Format::redis(9), false);
        let links = self.links.iter().map(|link| (link, relink(&link.name)));
        self.reader.seek(self.extent.start)?;
        for (mention, name) in [(&self.own, name.to_vec())].into_iter().chain(links) {
            self.reader.pass(mention.place.start - self.reader.offset(), &mut |piece| out.raw(piece))?;
            out.length(tag::STRING)?;
            out.string(&name)?;
            self.reader.seek(mention.place.end)?;
        }
        self.reader.pass(self.extent.end - self.reader.offset(), &mut |piece| out.raw(piece))?;
        Ok(Module { id: self.id, items: Text::from_spill(spill)? })
    }
}

/// Reads on from the series' own name.
fn read_links(items: &mut ItemReader, encoding: u64) -> Result<Vec<Mention>> {
    let mut links = Vec::new();
    // The retention, the size of a chunk, and then options.
    skip_unsigned(items, 2 + u64::from(encoding >= 1))?;
    if encoding >= 2 {
        // The last sample, the count, and then the policy for duplicates.
        items.unsigned()?;
        items.skip_double()?;
        skip_unsigned(items, 1 + u64::from(encoding >= 3))?;
        let has_source = items.unsigned()? != 0;
        if has_source {
            links.push(mention(items)?);
        }
    }
    if encoding >= 8 {
        // How close a sample must be to the last to be ignored.
        items.unsigned()?;
        items.skip_double()?;
    }
    for _label in 0..items.unsigned()? {
        items.string()?;
        items.string()?;
    }
    for _rule in 0..items.unsigned()? {
        links.push(mention(items)?);
        // The bucket's length, and then its alignment.
        skip_unsigned(items, 1 + u64::from(encoding >= 6))?;
        let aggregation = items.unsigned()?;
        items.skip_numbers()?;
        if encoding < 6 && EXTREMES.contains(&aggregation) {
            items.string()?;
        }
    }
    Ok(links)
}
