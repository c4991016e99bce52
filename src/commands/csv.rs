//! `export --format csv`: a row of facts per key.

use std::io::Write;

use super::exported::{ExportWarning, Exported};
use super::{count_elements, stored_size};
use crate::dataset::Dataset;
use crate::dataset::scan::{Out, Piece, RunKeys, RunOutput};
use crate::dataset::select::{Scope, Selector};
use crate::footprint::{Assumptions, Sizes};
use crate::gaps::WithGaps;
use crate::rdb::{Error, Result, Walker};
use crate::text::{names, time};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CsvColumn {
    Db,
    Key,
    Type,
    StoredBytes,
    Elements,
    Expires,
    Idle,
    Freq,
    Memory,
    DecodedBytes,
}

impl CsvColumn {
    pub(crate) const ALL: [Self; 10] = [
        Self::Db,
        Self::Key,
        Self::Type,
        Self::StoredBytes,
        Self::Elements,
        Self::Expires,
        Self::Idle,
        Self::Freq,
        Self::Memory,
        Self::DecodedBytes,
    ];
    /// The default columns. Scripts rely on them and on their order, so never change them.
    pub(crate) const DEFAULT: &'static [Self] = Self::ALL.split_at(8).0;

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Db => "db",
            Self::Key => "key",
            Self::Type => "type",
            Self::StoredBytes => "stored_bytes",
            Self::Elements => "elements",
            Self::Expires => "expires",
            Self::Idle => "idle",
            Self::Freq => "freq",
            Self::Memory => "memory",
            Self::DecodedBytes => "decoded_bytes",
        }
    }
}

/// Returns a key's full name, escaped so that a spreadsheet does not run it as a formula.
pub fn csv_name(name: &[u8]) -> String {
    let escaped = names::escape(name);
    let mut text = String::new();
    for (at, c) in escaped.char_indices() {
        // Spreadsheets in some languages split a row at semicolons.
        let starts_cell = at == 0 || escaped[..at].ends_with(';');
        if c.is_control() || (starts_cell && (c.is_whitespace() || "=+-@\"＝＋－＠".contains(c))) {
            names::push_escaped(&mut text, c.to_string().as_bytes(), |_, _| true);
        } else {
            text.push(c);
        }
    }
    text
}

fn csv_error(error: csv::Error) -> Error {
    match error.into_kind() {
        csv::ErrorKind::Io(error) => Error::from(error),
        other => std::io::Error::other(format!("{other:?}")).into(),
    }
}

fn write_number(writer: &mut csv::Writer<impl Write>, number: Option<u64>) -> csv::Result<()> {
    match number {
        Some(number) => writer.write_field(itoa::Buffer::new().format(number)),
        None => writer.write_field(""),
    }
}

/// Writes the row of the current key. Returns whether the row has a memory figure that is only a guess.
fn write_row(
    writer: &mut csv::Writer<impl Write>,
    walker: &mut Walker,
    columns: &[CsvColumn],
    assumptions: &Assumptions,
) -> Result<bool> {
    let model = assumptions.model(walker.format);
    let (head, mut value) = walker.value();
    let kind = value.exact_kind()?;
    let mut sizes = Sizes::default();
    if columns.contains(&CsvColumn::Memory) || columns.contains(&CsvColumn::DecodedBytes) {
        sizes = model.key(&head.name, &head.meta, &mut value, |_| {})?;
    } else if columns.contains(&CsvColumn::Elements) && kind.is_collection() {
        sizes.elements = count_elements(&mut value)?;
    }
    let stored = stored_size(walker)?;
    let head = &walker.key;
    for column in columns {
        let written = match column {
            CsvColumn::Db => write_number(writer, Some(head.db.into())),
            CsvColumn::Key => writer.write_field(csv_name(&head.name)),
            CsvColumn::Type => writer.write_field(kind.name()),
            CsvColumn::StoredBytes => write_number(writer, Some(stored)),
            CsvColumn::Elements => write_number(writer, kind.is_collection().then_some(sizes.elements)),
            // A spreadsheet would take a cell that starts with @ for a formula.
            CsvColumn::Expires => {
                writer.write_field(head.meta.expires.map(|ms| time::format(ms).replace('@', "ms ")).unwrap_or_default())
            }
            CsvColumn::Idle => write_number(writer, head.meta.idle),
            CsvColumn::Freq => write_number(writer, head.meta.freq.map(u64::from)),
            CsvColumn::Memory => write_number(writer, Some(sizes.memory)),
            CsvColumn::DecodedBytes => write_number(writer, Some(sizes.decoded)),
        };
        written.map_err(csv_error)?;
    }
    writer.write_record(None::<&[u8]>).map_err(csv_error)?;
    Ok(sizes.is_guess && columns.contains(&CsvColumn::Memory))
}

pub(crate) fn run(
    dataset: &Dataset,
    selector: &Selector,
    columns: &[CsvColumn],
    out: Out<'_>,
) -> Result<WithGaps<Exported>> {
    let assumptions = &selector.bounds.assumptions;
    writeln!(out, "{}", columns.iter().map(|column| column.name()).collect::<Vec<&str>>().join(","))?;
    let work = |keys: RunKeys<'_>, out: &mut RunOutput<'_>, found: &mut Exported| {
        let mut writer = csv::Writer::from_writer(out);
        let written = keys.selected(|walker| {
            found.keys += 1;
            if write_row(&mut writer, walker, columns, assumptions)? {
                let path = || Some(names::key_path(walker.key.db, &walker.key.name));
                found.warnings.add(ExportWarning::GuessedMemory, path);
            }
            Ok(())
        });
        writer.flush()?;
        written
    };
    let mut all = Exported::default();
    let gaps = dataset.scan(Scope::keys(selector), work, |piece| {
        match piece {
            Piece::Output(_, rows) => out.write_all(rows)?,
            Piece::Found(found) => all.add(found),
            Piece::Record(..) => {}
        }
        Ok(())
    })?;
    if columns.contains(&CsvColumn::Memory)
        && let Some(caveat) = assumptions.caveat(dataset.formats()?[0])
    {
        all.warnings.add(ExportWarning::GuessedModel(caveat), || None);
    }
    Ok(gaps.with(all))
}
