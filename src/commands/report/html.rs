//! A report as one HTML page that loads nothing and runs no script.

use std::fmt::Write;

use super::maps::{self, escaped};
use super::model::Report;
use super::table::{self, Detail, ReportTable, TableColumn};

const STYLE: &str = include_str!("report.css");

fn write_table(page: &mut String, table: &ReportTable) -> std::fmt::Result {
    let class = |column: &TableColumn| if column.holds_numbers { " class=\"number\"" } else { "" };
    write!(page, "<h2>{}</h2>\n<div class=\"wide\"><table>\n<tr>", escaped(&table.title))?;
    for column in &table.columns {
        write!(page, "<th{}>{}</th>", class(column), column.heading)?;
    }
    for row in &table.rows {
        page.push_str("</tr>\n<tr>");
        for (cell, column) in row.iter().zip(&table.columns) {
            write!(page, "<td{}>{}</td>", class(column), escaped(cell))?;
        }
    }
    writeln!(page, "</tr>\n</table></div>")
}

pub(crate) fn render(report: &Report, title: &str, detail: Detail) -> String {
    let maps::Maps { html, style } = maps::render(report);
    let figure = format!("<p class=\"note\">{}</p>\n{html}", escaped(&table::notes(report).join(" ")));
    page([title, &table::headline(report)], [&figure, &style], &table::tables(report, detail))
}

/// The title and the headline are text. The figure and its style are HTML and CSS.
pub(crate) fn page([title, headline]: [&str; 2], [figure, style]: [&str; 2], tables: &[ReportTable]) -> String {
    let (title, headline) = (escaped(title), escaped(headline));
    let mut page = format!(
        "<!doctype html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n\
         <meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'\">\n\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
         <title>{title}: rdbfs report</title>\n<style>\n{STYLE}{style}</style>\n\
         <h1>{title}</h1>\n<p>{headline}</p>\n{figure}"
    );
    for table in tables {
        // Writing to a string cannot fail.
        let _ = write_table(&mut page, table);
    }
    page + "</html>\n"
}
