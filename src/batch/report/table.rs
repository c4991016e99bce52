//! A report as tables, which the terminal and the HTML page both show.

use std::fmt::Write;

use super::{Report, Total};
use crate::text::names::printable;
use crate::text::scalar::{counted, size_text};

pub struct Table {
    pub title: String,
    /// Each heading, and whether its column holds numbers.
    pub columns: Vec<(&'static str, bool)>,
    pub rows: Vec<Vec<String>>,
}

pub fn headline(report: &Report) -> String {
    format!("{}, {}, {}", report.format, counted(report.keys, "key"), size_text(report.bytes))
}

/// `most` limits the rows of totals; the rest are summed in one more.
pub fn tables(report: &Report, most: usize) -> Vec<Table> {
    let totals = |title: String, heading: &'static str, totals: &[Total]| {
        let (shown, rest) = totals.split_at(totals.len().min(most.max(10)));
        let sum = |part: fn(&Total) -> u64| rest.iter().map(part).sum();
        let rest = (!rest.is_empty()).then(|| Total {
            name: format!("({} more)", rest.len()),
            keys: sum(|t| t.keys),
            bytes: sum(|t| t.bytes),
        });
        let row = |total: &Total| {
            let share = format!("{:.1}%", 100.0 * total.bytes as f64 / report.bytes.max(1) as f64);
            vec![size_text(total.bytes), share, total.keys.to_string(), total.name.clone()]
        };
        let columns = vec![("size", true), ("share", true), ("keys", true), (heading, false)];
        Table { title, columns, rows: shown.iter().chain(&rest).map(row).collect() }
    };
    let big_key = |key: &super::BigKey| {
        let element =
            key.biggest_element.as_ref().map(|element| format!("{} ({})", element.name, size_text(element.bytes)));
        let elements = key.elements.map(|count| count.to_string());
        vec![
            size_text(key.bytes),
            key.kind.into(),
            elements.unwrap_or_default(),
            key.path.clone(),
            element.unwrap_or_default(),
        ]
    };
    vec![
        Table {
            title: "Biggest keys".into(),
            columns: vec![
                ("size", true),
                ("type", false),
                ("elements", true),
                ("key", false),
                ("biggest element", false),
            ],
            rows: report.biggest.iter().map(big_key).collect(),
        },
        totals("By prefix".into(), "prefix", &report.by_prefix),
        totals("By type".into(), "type", &report.by_type),
        totals(format!("By time to expiry, from {}", report.as_of), "expires", &report.by_expiry),
    ]
}

pub fn render(report: &Report, most: usize) -> String {
    /// One long name must not push a whole column off the screen.
    const WIDEST: usize = 48;
    let mut text = format!("{}\n{}\n", headline(report), report.size_meaning.replace(". ", ".\n"));
    for table in tables(report, most) {
        let rows: Vec<Vec<String>> =
            [table.columns.iter().map(|column| column.0.into()).collect()].into_iter().chain(table.rows).collect();
        let width = |column: usize| {
            rows.iter().map(|row| row[column].chars().count()).filter(|width| *width <= WIDEST).max().unwrap_or(0)
        };
        let widths: Vec<usize> = (0..table.columns.len()).map(width).collect();
        let _ = writeln!(text, "\n{}", table.title);
        for row in &rows {
            let cell = |((cell, width), column): ((&String, &usize), &(&str, bool))| {
                if column.1 { format!("  {cell:>width$}") } else { format!("  {:<width$}", printable(cell)) }
            };
            let _ = writeln!(
                text,
                "{}",
                row.iter().zip(&widths).zip(&table.columns).map(cell).collect::<String>().trim_end()
            );
        }
    }
    text
}
