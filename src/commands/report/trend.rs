//! A report of each prefix's size in every backup of a timeline, and its chart.

use std::collections::BTreeMap;
use std::fmt::Write;

use serde::Serialize;

use super::maps::escaped;
use super::table::{ReportTable, TableColumn, measure_name};
use super::totals::Size;
use super::{ReportOptions, take_census};
use crate::commands::history::{Progress, each_whole};
use crate::dataset::select::Selector;
use crate::dataset::timeline::DatedBackup;
use crate::dataset::{Dataset, OpenOptions};
use crate::gaps::WithGaps;
use crate::rdb::Result;
use crate::text::scalar::size_text;
use crate::text::time::format_seconds;

/// The colours of the largest prefixes, which colour-blind readers can tell apart too. The last is for all others.
const COLOURS: [&str; 8] = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#f0e442", "#999999"];
const WIDTH: f64 = 1000.0;
const HEIGHT: f64 = 400.0;
/// The room for the labels at the left, the top and the bottom.
const MARGINS: [f64; 3] = [80.0, 10.0, 30.0];
const MOST_DATES: usize = 8;

/// Scripts rely on the JSON fields: add to them, but never rename or remove one.
#[derive(Serialize)]
pub(crate) struct Trend {
    by: &'static str,
    backups: Vec<BackupTotal>,
    /// The prefix with the highest peak comes first.
    by_prefix: Vec<Series>,
}

#[derive(Serialize)]
struct BackupTotal {
    backup: String,
    time: String,
    keys: u64,
    #[serde(flatten)]
    size: Size,
}

#[derive(Clone, Serialize)]
struct Series {
    name: String,
    /// One for each backup.
    sizes: Vec<u64>,
}

pub(crate) fn build(
    timeline: &[DatedBackup],
    opening: (&OpenOptions, Progress<'_>),
    selector: &Selector,
    options: &ReportOptions,
) -> Result<WithGaps<Trend>> {
    let (mut backups, mut sizes) = (Vec::new(), BTreeMap::<String, Vec<u64>>::new());
    let census = |dataset: &Dataset| take_census(dataset, selector, options);
    let gaps = each_whole(timeline, opening, false, census, |backup, _, report, _| {
        for total in report.by_prefix {
            let series = sizes.entry(total.name).or_default();
            series.resize(backups.len(), 0);
            series.push(total.size.by(options.measure));
        }
        let (backup, time) = (backup.name.clone(), format_seconds(backup.time));
        backups.push(BackupTotal { backup, time, keys: report.keys, size: report.size });
        Ok(())
    })?;
    let mut by_prefix: Vec<Series> = sizes.into_iter().map(|(name, sizes)| Series { name, sizes }).collect();
    for series in &mut by_prefix {
        series.sizes.resize(backups.len(), 0);
    }
    by_prefix.sort_by_cached_key(|series| std::cmp::Reverse(series.sizes.iter().copied().max()));
    Ok(gaps.with(Trend { by: measure_name(options.measure), backups, by_prefix }))
}

impl Trend {
    pub(crate) fn headline(&self) -> String {
        match self.backups.first().zip(self.backups.last()) {
            Some((first, last)) => format!("{} by prefix, from {} to {}", self.by, first.time, last.time),
            None => "no backup could be read".into(),
        }
    }

    pub(crate) fn tables(&self, most: usize) -> Vec<ReportTable> {
        let prefix_row = |Series { name, sizes }: &Series| {
            let shown = [sizes.first(), sizes.iter().max(), sizes.last()].map(|size| size_text(*size.unwrap_or(&0)));
            shown.into_iter().chain([name.clone()]).collect()
        };
        let backup_row = |BackupTotal { backup, time, keys, size }: &BackupTotal| {
            vec![time.clone(), keys.to_string(), size_text(size.memory), size_text(size.bytes), backup.clone()]
        };
        let (numbers, text) = (TableColumn::numbers, TableColumn::text);
        vec![
            ReportTable {
                title: format!("Prefixes, by their peak in {}", self.by),
                columns: vec![numbers("first"), numbers("peak"), numbers("last"), text("prefix")],
                rows: self.by_prefix.iter().take(most).map(prefix_row).collect(),
            },
            ReportTable {
                title: "Backups".into(),
                columns: vec![text("time"), numbers("keys"), numbers("memory"), numbers("stored"), text("backup")],
                rows: self.backups.iter().map(backup_row).collect(),
            },
        ]
    }

    /// Returns the largest prefixes, and one series for all the others.
    fn drawn(&self) -> Vec<Series> {
        let (largest, others) = self.by_prefix.split_at(self.by_prefix.len().min(COLOURS.len() - 1));
        let sum = |backup: usize| others.iter().fold(0, |sum: u64, series| sum.saturating_add(series.sizes[backup]));
        let rest =
            Series { name: format!("({} more)", others.len()), sizes: (0..self.backups.len()).map(sum).collect() };
        largest.iter().cloned().chain((!others.is_empty()).then_some(rest)).collect()
    }

    /// Draws a stacked bar for each backup, and the legend.
    pub(crate) fn chart(&self) -> String {
        let (drawn, [left, top, bottom]) = (self.drawn(), MARGINS);
        let total = |backup: usize| drawn.iter().map(|series| series.sizes[backup] as f64).sum::<f64>();
        let highest = (0..self.backups.len()).map(total).fold(1.0, f64::max);
        let y_of = |size: f64| HEIGHT - bottom - (HEIGHT - bottom - top) * size / highest;
        let step = (WIDTH - left) / self.backups.len().max(1) as f64;
        // Writing to a string cannot fail.
        let mut html = format!(
            "<svg class=\"trend\" viewBox=\"0 0 {WIDTH} {HEIGHT}\" role=\"img\" aria-label=\"{}\">\n",
            self.headline()
        );
        for quarter in 0..=4 {
            let size = highest * f64::from(quarter) / 4.0;
            let (y, label) = (y_of(size), size_text(size as u64));
            let _ = writeln!(
                html,
                "<path d=\"M{left} {y:.1}H{WIDTH}\"/><text class=\"size\" x=\"{}\" y=\"{y:.1}\">{label}</text>",
                left - 6.0
            );
        }
        for (number, backup) in self.backups.iter().enumerate() {
            let (x, width, mut below) = (left + step * (number as f64 + 0.1), 0.8 * step, 0.0);
            for (series, colour) in drawn.iter().zip(COLOURS).filter(|(series, _)| series.sizes[number] > 0) {
                let size = series.sizes[number];
                let (y, end) = (y_of(below + size as f64), y_of(below));
                let tip = escaped(&format!("{} in {}: {}", series.name, backup.backup, size_text(size)));
                let place = format!("x=\"{x:.1}\" y=\"{y:.1}\" width=\"{width:.1}\" height=\"{:.1}\"", end - y);
                let _ = writeln!(html, "<rect {place} fill=\"{colour}\"><title>{tip}</title></rect>");
                below += size as f64;
            }
            // A date is about 80 wide, so one near the right edge would be cut off.
            if number % self.backups.len().div_ceil(MOST_DATES) == 0 && x + width / 2.0 < WIDTH - 40.0 {
                let date = backup.time.split('T').next().unwrap_or_default();
                let _ =
                    writeln!(html, "<text x=\"{:.1}\" y=\"{}\">{date}</text>", x + width / 2.0, HEIGHT - bottom / 2.0);
            }
        }
        html.push_str("</svg>\n<ul class=\"legend\">\n");
        for (series, colour) in drawn.iter().zip(COLOURS) {
            let _ = writeln!(html, "<li style=\"border-color: {colour}\">{}</li>", escaped(&series.name));
        }
        html + "</ul>\n"
    }
}
