//! A report as tables, which the terminal and the HTML page both show.

use std::fmt::Write;

use super::model::Report;
use super::totals::{RankedKey, Size, Total};
use crate::advice::Advice;
use crate::footprint::Measure;
use crate::text::names::printable;
use crate::text::scalar::{counted, size_text};

pub(crate) struct ReportTable {
    pub(crate) title: String,
    pub(crate) columns: Vec<TableColumn>,
    pub(crate) rows: Vec<Vec<String>>,
}

pub(crate) struct TableColumn {
    pub(crate) heading: &'static str,
    pub(crate) holds_numbers: bool,
}

impl TableColumn {
    pub(super) fn numbers(heading: &'static str) -> Self {
        Self { heading, holds_numbers: true }
    }

    pub(super) fn text(heading: &'static str) -> Self {
        Self { heading, holds_numbers: false }
    }
}

/// How much the tables show.
#[derive(Clone, Copy)]
pub(crate) struct Detail {
    /// The most rows in a table of totals. The rest are summed in one more row.
    pub(crate) rows: usize,
    pub(crate) element_names: bool,
}

pub(crate) fn measure_name(measure: Measure) -> &'static str {
    match measure {
        Measure::Memory => "memory",
        Measure::Decoded => "decoded",
        Measure::Stored => "stored",
    }
}

/// Returns all three measures, starting with the one that the report is ranked by.
fn measures(report: &Report) -> [Measure; 3] {
    let mut all = [Measure::Memory, Measure::Decoded, Measure::Stored];
    all.sort_by_key(|measure| *measure != report.measure);
    all
}

pub(crate) fn headline(report: &Report) -> String {
    let Size { bytes, memory, decoded_bytes } = report.size;
    let [memory, decoded, stored] = [memory, decoded_bytes, bytes].map(size_text);
    let (format, keys, server) = (&report.format, counted(report.keys, "key"), &report.server);
    format!("{format}, {keys}: {memory} of memory in {server}, {decoded} decoded, {stored} stored")
}

/// The sentences that say what the figures mean, and how far to trust them.
pub(crate) fn notes(report: &Report) -> Vec<String> {
    let mut notes: Vec<String> = report.size_meaning.split_inclusive(". ").map(|note| note.trim().into()).collect();
    if report.by_expiry.first().is_some_and(|total| total.name == "expired") {
        notes.push(format!("Keys that have expired count too; {}.", Advice::HideExpired));
    }
    notes.extend(report.caveats.iter().map(|caveat| format!("Note: {caveat}.")));
    notes
}

fn totals_table(report: &Report, title: String, heading: &'static str, totals: &[Total], most: usize) -> ReportTable {
    let measures = measures(report);
    let row = |total: &Total| {
        let share = 100.0 * total.size.by(report.measure) as f64 / report.size.by(report.measure).max(1) as f64;
        let [first, second, third] = measures.map(|measure| size_text(total.size.by(measure)));
        vec![first, format!("{share:.1}%"), second, third, total.keys.to_string(), total.name.clone()]
    };
    let (shown, rest) = totals.split_at(totals.len().min(most.max(10)));
    let mut rows: Vec<Vec<String>> = shown.iter().map(row).collect();
    if !rest.is_empty() {
        rows.push(row(&Total::of_rest(rest.iter())));
    }
    let [first, second, third] = measures.map(|measure| TableColumn::numbers(measure_name(measure)));
    let columns = vec![
        first,
        TableColumn::numbers("share"),
        second,
        third,
        TableColumn::numbers("keys"),
        TableColumn::text(heading),
    ];
    ReportTable { title, columns, rows }
}

fn biggest_table(report: &Report, detail: Detail) -> ReportTable {
    let measures = measures(report);
    let mut columns = Vec::from(measures.map(|measure| TableColumn::numbers(measure_name(measure))));
    columns.extend([
        TableColumn::text("type"),
        TableColumn::numbers("elements"),
        TableColumn::text("key"),
        TableColumn::text("biggest element"),
    ]);
    let mut rows = Vec::new();
    for key in &report.biggest {
        let biggest = match &key.biggest_element {
            Some(element) if detail.element_names => format!("{} ({})", element.name, size_text(element.bytes)),
            Some(element) => size_text(element.bytes),
            None => String::new(),
        };
        let mut row = Vec::from(measures.map(|measure| size_text(key.size.by(measure))));
        let elements = key.elements.map(|count| count.to_string());
        row.extend([key.kind.into(), elements.unwrap_or_default(), key.path.clone(), biggest]);
        rows.push(row);
    }
    ReportTable { title: "Biggest keys".into(), columns, rows }
}

fn usage_table(
    title: &str,
    heading: &'static str,
    keys: &[RankedKey],
    figure: fn(&RankedKey) -> String,
) -> ReportTable {
    let columns = vec![
        TableColumn::numbers(heading),
        TableColumn::numbers("memory"),
        TableColumn::text("type"),
        TableColumn::text("key"),
    ];
    let row = |key: &RankedKey| vec![figure(key), size_text(key.size.memory), key.kind.into(), key.path.clone()];
    ReportTable { title: title.into(), columns, rows: keys.iter().map(row).collect() }
}

fn idle_text(key: &RankedKey) -> String {
    match key.idle.unwrap_or(0) {
        seconds @ ..120 => format!("{seconds} s"),
        seconds @ ..7200 => format!("{} min", seconds / 60),
        seconds @ ..172_800 => format!("{} h", seconds / 3600),
        seconds => format!("{} days", seconds / 86_400),
    }
}

pub(crate) fn tables(report: &Report, detail: Detail) -> Vec<ReportTable> {
    let mut tables = vec![biggest_table(report, detail)];
    if !report.hottest.is_empty() {
        let counter = |key: &RankedKey| key.freq.unwrap_or(0).to_string();
        tables.push(usage_table("Hottest keys, by the logarithmic LFU counter", "counter", &report.hottest, counter));
    }
    if !report.idlest.is_empty() {
        tables.push(usage_table("Idlest keys, when the dump was saved", "idle", &report.idlest, idle_text));
    }
    let by_expiry = format!("By time to expiry, from {}", report.as_of);
    tables.extend([
        totals_table(report, "By prefix".into(), "prefix", &report.by_prefix, detail.rows),
        totals_table(report, "By type".into(), "type", &report.by_type, detail.rows),
        totals_table(report, by_expiry, "expires", &report.by_expiry, detail.rows),
    ]);
    tables
}

pub(crate) fn render(report: &Report, rows: usize) -> String {
    let top = format!("{}\n{}", headline(report), notes(report).join("\n"));
    text_of(&top, tables(report, Detail { rows, element_names: true }))
}

pub(crate) fn text_of(top: &str, tables: Vec<ReportTable>) -> String {
    let mut text = format!("{top}\n");
    for table in tables {
        push_table(&mut text, table);
    }
    text
}

fn push_table(text: &mut String, ReportTable { title, columns, mut rows }: ReportTable) {
    /// One long name must not push a whole column off the screen.
    const WIDEST: usize = 48;
    rows.insert(0, columns.iter().map(|column| column.heading.into()).collect());
    let width = |column: usize| {
        rows.iter().map(|row| row[column].chars().count()).filter(|width| *width <= WIDEST).max().unwrap_or(0)
    };
    let widths: Vec<usize> = (0..columns.len()).map(width).collect();
    let _ = writeln!(text, "\n{title}");
    for row in &rows {
        let mut line = String::new();
        for ((cell, width), column) in row.iter().zip(&widths).zip(&columns) {
            if column.holds_numbers {
                let _ = write!(line, "  {cell:>width$}");
            } else {
                let _ = write!(line, "  {:<width$}", printable(cell));
            }
        }
        let _ = writeln!(text, "{}", line.trim_end());
    }
}
