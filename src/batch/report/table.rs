//! A report as tables, which the terminal and the HTML page both show.

use std::fmt::Write;

use super::{BigKey, Report, Total};
use crate::text::names::printable;
use crate::text::scalar::{counted, size_text};

pub struct Table {
    pub title: String,
    pub columns: Vec<Column>,
    pub rows: Vec<Vec<String>>,
}

pub struct Column {
    pub heading: &'static str,
    pub holds_numbers: bool,
}

impl Column {
    fn numbers(heading: &'static str) -> Self {
        Self { heading, holds_numbers: true }
    }

    fn text(heading: &'static str) -> Self {
        Self { heading, holds_numbers: false }
    }
}

pub fn headline(report: &Report) -> String {
    format!("{}, {}, {}", report.format, counted(report.keys, "key"), size_text(report.bytes))
}

/// `most` limits the rows of totals; the rest are summed in one more.
pub fn tables(report: &Report, most: usize) -> Vec<Table> {
    let totals = |title: String, heading: &'static str, totals: &[Total]| {
        let (shown, rest) = totals.split_at(totals.len().min(most.max(10)));
        let mut rows: Vec<_> = shown.iter().map(|total| total_row(total, report.bytes)).collect();
        if !rest.is_empty() {
            rows.push(total_row(&Total::of_rest(rest), report.bytes));
        }
        let columns =
            vec![Column::numbers("size"), Column::numbers("share"), Column::numbers("keys"), Column::text(heading)];
        Table { title, columns, rows }
    };
    vec![
        Table {
            title: "Biggest keys".into(),
            columns: vec![
                Column::numbers("size"),
                Column::text("type"),
                Column::numbers("elements"),
                Column::text("key"),
                Column::text("biggest element"),
            ],
            rows: report.biggest.iter().map(big_key_row).collect(),
        },
        totals("By prefix".into(), "prefix", &report.by_prefix),
        totals("By type".into(), "type", &report.by_type),
        totals(format!("By time to expiry, from {}", report.as_of), "expires", &report.by_expiry),
    ]
}

fn total_row(total: &Total, all_bytes: u64) -> Vec<String> {
    let share = format!("{:.1}%", 100.0 * total.bytes as f64 / all_bytes.max(1) as f64);
    vec![size_text(total.bytes), share, total.keys.to_string(), total.name.clone()]
}

fn big_key_row(key: &BigKey) -> Vec<String> {
    let elements = key.elements.map(|count| count.to_string());
    let biggest =
        key.biggest_element.as_ref().map(|element| format!("{} ({})", element.name, size_text(element.bytes)));
    vec![
        size_text(key.bytes),
        key.kind.into(),
        elements.unwrap_or_default(),
        key.path.clone(),
        biggest.unwrap_or_default(),
    ]
}

pub fn render(report: &Report, most: usize) -> String {
    let mut text = format!("{}\n{}\n", headline(report), report.size_meaning.replace(". ", ".\n"));
    for table in tables(report, most) {
        push_table(&mut text, table);
    }
    text
}

fn push_table(text: &mut String, Table { title, columns, mut rows }: Table) {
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
