//! A report as one HTML page that loads nothing and runs no script.

use std::fmt::Write;

use super::table::{self, Column, Table};
use super::treemap::{self, Tile};
use super::{Report, Total};
use crate::text::names::printable;
use crate::text::scalar::{counted, size_text};

const STYLE: &str = include_str!("report.css");
/// More tiles than this could not be told apart.
const MAX_TILES: usize = 200;
const MAP: Tile = Tile { x: 0.0, y: 0.0, width: 200.0, height: 100.0 };

fn escaped(text: &str) -> String {
    printable(text)
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
        .replace('\'', "&#39;")
}

/// The prefixes, grouped by their first segment; the groups and their members are in descending order.
fn groups(report: &Report, separator: &str) -> Vec<Vec<Total>> {
    let (shown, rest) = report.by_prefix.split_at(report.by_prefix.len().min(MAX_TILES));
    let first_segment = |total: &Total| total.name.split(separator).next().unwrap_or_default().to_owned();
    let mut groups: Vec<Vec<Total>> = Vec::new();
    for total in shown {
        match groups.iter_mut().find(|group| first_segment(&group[0]) == first_segment(total)) {
            Some(group) => group.push(total.clone()),
            None => groups.push(vec![total.clone()]),
        }
    }
    if !rest.is_empty() {
        groups.push(vec![Total::of_rest(rest)]);
    }
    groups.sort_by_key(|group| std::cmp::Reverse(group.iter().map(|total| total.bytes).sum::<u64>()));
    groups
}

fn write_treemap(page: &mut String, report: &Report, separator: &str) -> std::fmt::Result {
    let groups = groups(report, separator);
    let weights = |group: &[Total]| group.iter().map(|total| total.bytes as f64).collect::<Vec<f64>>();
    let areas = treemap::divide(MAP, &groups.iter().map(|group| weights(group).iter().sum()).collect::<Vec<f64>>());
    page.push_str("<h2>Prefixes by size</h2>\n<div class=\"map\">\n");
    for (number, (group, area)) in groups.iter().zip(areas).enumerate() {
        for (total, tile) in group.iter().zip(treemap::divide(area, &weights(group))) {
            let [left, width] = [tile.x, tile.width].map(|length| 100.0 * length / MAP.width);
            let [top, height] = [tile.y, tile.height].map(|length| 100.0 * length / MAP.height);
            let name = escaped(&total.name);
            let facts = format!("{}, {}", size_text(total.bytes), counted(total.keys, "key"));
            let label = if tile.width > 10.0 && tile.height > 7.0 {
                format!("<b>{name}</b><span>{facts}</span>")
            } else {
                String::new()
            };
            writeln!(
                page,
                "<div title=\"{name} {facts}\" style=\"left:{left:.3}%;top:{top:.3}%;width:{width:.3}%;height:{height:.3}%;--hue:{}\">{label}</div>",
                (210 + number * 137) % 360
            )?;
        }
    }
    writeln!(page, "</div>")
}

fn write_table(page: &mut String, table: &Table) -> std::fmt::Result {
    let class = |column: &Column| if column.holds_numbers { " class=\"number\"" } else { "" };
    write!(page, "<h2>{}</h2>\n<table>\n<tr>", escaped(&table.title))?;
    for column in &table.columns {
        write!(page, "<th{}>{}</th>", class(column), column.heading)?;
    }
    for row in &table.rows {
        page.push_str("</tr>\n<tr>");
        for (cell, column) in row.iter().zip(&table.columns) {
            write!(page, "<td{}>{}</td>", class(column), escaped(cell))?;
        }
    }
    writeln!(page, "</tr>\n</table>")
}

pub fn render(report: &Report, title: &str, separator: &str, most: usize) -> String {
    let title = escaped(title);
    let mut page = format!(
        "<!doctype html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n\
         <meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'\">\n\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
         <title>{title}: rdbfs report</title>\n<style>\n{STYLE}</style>\n<h1>{title}</h1>\n<p>{}</p>\n<p class=\"note\">{}</p>\n",
        table::headline(report),
        escaped(report.size_meaning)
    );
    // Writing to a string cannot fail.
    let _ = write_treemap(&mut page, report, separator);
    for table in table::tables(report, most) {
        let _ = write_table(&mut page, &table);
    }
    page + "</html>\n"
}
