//! RedisTimeSeries values. A series stores its own key name, and the names of the series that compaction rules link it
//! to. A server trusts those names when it loads a file, so they must be rewritten when a key is renamed.

mod samples;

use std::ops::Range;

use super::module::{ItemReader, Module, tag};
use crate::rdb::error::{Error, Result};
use crate::rdb::formats::format::Format;
use crate::rdb::formats::module_id;
use crate::rdb::wire::source::Spill;
use crate::rdb::wire::string::Text;
use crate::rdb::wire::writer::Writer;

pub(crate) const MODULE: &str = "TSDB-TYPE";
pub(crate) const NEWEST_ENCODING: u64 = 9;
/// The aggregations min, max and range. Before encoding 6, their state includes a string.
const EXTREMES: [u64; 3] = [1, 2, 8];

/// A key name inside a series, and the range of bytes that its item takes.
pub(crate) struct EmbeddedName {
    pub(crate) name: Vec<u8>,
    place: Range<u64>,
}

pub(crate) struct Rule {
    pub(crate) destination: EmbeddedName,
    /// The bucket duration. Like all times in a series, it is in milliseconds.
    pub(crate) bucket: u64,
    pub(crate) alignment: u64,
    pub(crate) aggregation: u64,
}

#[derive(Default)]
pub(crate) struct SeriesSettings {
    pub(crate) retention: u64,
    options: u64,
    pub(crate) duplicate_policy: u64,
    /// A new sample is ignored if its time and its value are this close to those of the last one.
    pub(crate) ignored_time: u64,
    pub(crate) ignored_value: f64,
    pub(crate) source: Option<EmbeddedName>,
    pub(crate) labels: Vec<(Vec<u8>, Vec<u8>)>,
    pub(crate) rules: Vec<Rule>,
}

pub(crate) struct Series {
    id: u64,
    /// The reader, which stands before the state of the last rule.
    items: ItemReader,
    /// The range of bytes that all the items take.
    extent: Range<u64>,
    own: EmbeddedName,
    pub(crate) settings: SeriesSettings,
}

fn embedded_name(items: &mut ItemReader) -> Result<EmbeddedName> {
    let start = items.reader.offset();
    Ok(EmbeddedName { name: items.string()?, place: start..items.reader.offset() })
}

impl Series {
    pub(crate) fn read(value: &Module) -> Result<Self> {
        let encoding = module_id::encver_of(value.id);
        if encoding > NEWEST_ENCODING {
            return Err(Error::unfit(format!("the names inside a time series of encoding {encoding} cannot be found")));
        }
        let mut items = value.reader()?;
        let start = items.reader.offset();
        let own = embedded_name(&mut items)?;
        let settings = SeriesSettings::read(&mut items, encoding)?;
        Ok(Self { id: value.id, items, extent: start..start + value.items.size(), own, settings })
    }

    pub(crate) fn name(&self) -> &[u8] {
        &self.own.name
    }

    pub(crate) fn links(&self) -> impl Iterator<Item = &[u8]> {
        self.settings.links().map(|link| &link.name[..])
    }

    /// Copies the series with `name` as its own name, and with each linked name passed through `relink`.
    pub(crate) fn renamed(self, name: &[u8], relink: impl Fn(&[u8]) -> Vec<u8>) -> Result<Module> {
        let mut spill = Spill::default();
        let mut out = Writer::new(&mut spill, Format::redis(9), false);
        let links = self.settings.links().map(|link| (link, relink(&link.name)));
        let mut reader = self.items.reader;
        reader.seek(self.extent.start)?;
        for (embedded_name, name) in [(&self.own, name.to_vec())].into_iter().chain(links) {
            reader.pass(embedded_name.place.start - reader.offset(), &mut |piece| out.raw(piece))?;
            out.length(tag::STRING)?;
            out.string(&name)?;
            reader.seek(embedded_name.place.end)?;
        }
        reader.pass(self.extent.end - reader.offset(), &mut |piece| out.raw(piece))?;
        Ok(Module { id: self.id, items: Text::from_spill(spill)? })
    }

    pub(crate) fn each_sample(mut self, visit: samples::VisitSample<'_>) -> Result<()> {
        let encoding = module_id::encver_of(self.id);
        if let Some(rule) = self.settings.rules.last() {
            skip_last_state(&mut self.items, rule.aggregation, encoding)?;
        }
        samples::read(&mut self.items, encoding, self.settings.options, visit)
    }
}

impl SeriesSettings {
    /// The names of the series' source and of the destinations of its rules.
    fn links(&self) -> impl Iterator<Item = &EmbeddedName> {
        self.source.iter().chain(self.rules.iter().map(|rule| &rule.destination))
    }

    /// Reads the settings. The reader must be just after the series' own name.
    fn read(items: &mut ItemReader, encoding: u64) -> Result<Self> {
        let since = |first: u64, items: &mut ItemReader| if encoding >= first { items.unsigned() } else { Ok(0) };
        let mut settings = Self { retention: items.unsigned()?, ..Self::default() };
        let _chunk_size = items.unsigned()?;
        settings.options = since(1, items)?;
        if encoding >= 2 {
            let (_last_time, _last_value, _count) = (items.unsigned()?, items.double()?, items.unsigned()?);
            settings.duplicate_policy = since(3, items)?;
            let has_source = items.unsigned()? != 0;
            if has_source {
                settings.source = Some(embedded_name(items)?);
            }
        }
        if encoding >= 8 {
            (settings.ignored_time, settings.ignored_value) = (items.unsigned()?, items.double()?);
        }
        for _label in 0..items.unsigned()? {
            settings.labels.push((items.string()?, items.string()?));
        }
        for _rule in 0..items.unsigned()? {
            if let Some(before) = settings.rules.last() {
                items.skip_numbers()?;
                skip_string_of_extremes(items, before.aggregation, encoding)?;
            }
            let (destination, bucket) = (embedded_name(items)?, items.unsigned()?);
            settings.rules.push(Rule {
                destination,
                bucket,
                alignment: since(6, items)?,
                aggregation: items.unsigned()?,
            });
        }
        Ok(settings)
    }
}

fn skip_string_of_extremes(items: &mut ItemReader, aggregation: u64, encoding: u64) -> Result<()> {
    if encoding < 6 && EXTREMES.contains(&aggregation) {
        items.string()?;
    }
    Ok(())
}

/// Skips the state of the last rule. More numbers follow it, so only its aggregation tells where it ends.
fn skip_last_state(items: &mut ItemReader, aggregation: u64, encoding: u64) -> Result<()> {
    let numbers = match aggregation {
        1 | 2 | 8 => 2,
        3 | 5 | 7 | 14 | 15 => 1 + u64::from((3..=6).contains(&encoding)),
        4 => 2 + u64::from(encoding >= 4),
        6 => 1 + u64::from(encoding >= 3),
        9..=12 => 3,
        13 => 10,
        _ => return Err(items.bad("has a rule with an unknown aggregation")),
    };
    // The state begins with the start of the current bucket and, from encoding 9, whether that has valid samples.
    for _ in 0..1 + u64::from(encoding >= 9) + numbers {
        if !items.skip_number()? {
            return Err(items.bad("has a rule whose state is too short"));
        }
    }
    skip_string_of_extremes(items, aggregation, encoding)
}
