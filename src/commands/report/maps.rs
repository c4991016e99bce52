//! The treemaps of the HTML page, one for each prefix that has longer prefixes below it. They use only CSS: the page
//! shows the map that the URL's fragment names, and a tile shows its label only if all of it fits.

use std::collections::{BTreeSet, BinaryHeap};
use std::fmt::{self, Write};

use super::model::Report;
use super::prefixes::Branch;
use super::table::measure_name;
use super::totals::Total;
use super::treemap::{self, Tile};
use crate::text::names::printable;
use crate::text::scalar::{counted, size_text};

/// More tiles than this could not be told apart.
const MAX_TILES: usize = 60;
/// Only this many of the biggest prefixes get a map, which bounds the size of the page.
const MAX_MAPS: usize = 200;
const AREA: Tile = Tile { x: 0.0, y: 0.0, width: 200.0, height: 100.0 };
/// The numbers of lines that a name may be broken into.
const LINES: [usize; 4] = [1, 2, 4, 8];

pub(crate) struct Maps {
    pub(crate) html: String,
    /// The CSS rules for the tiles' labels.
    pub(crate) style: String,
}

struct Map<'r> {
    branch: &'r Branch,
    /// The map that links to this one. `name` holds the segments that this map adds to the parent's prefix.
    parent: Option<usize>,
    name: String,
}

pub(super) fn escaped(text: &str) -> String {
    printable(text)
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
        .replace('\'', "&#39;")
}

/// Skips the branches that have only one child and no keys. Returns the first other branch, and the segments that lead
/// to it.
fn past_only_children(mut branch: &Branch) -> (&Branch, String) {
    let mut name = branch.total.name.clone();
    while let ([only], 0) = (&branch.branches[..], branch.own.keys) {
        branch = only;
        name += &only.total.name;
    }
    (branch, name)
}

/// Chooses the prefixes that get a map. The first map is that of all keys.
fn choose_maps(report: &Report) -> Vec<Map<'_>> {
    let (branch, name) = past_only_children(&report.tree);
    let mut maps = vec![Map { branch, parent: None, name }];
    // Each candidate is a size, the number of a map, and the number of a tile in that map.
    let mut candidates = BinaryHeap::new();
    while maps.len() < MAX_MAPS {
        let newest = maps.len() - 1;
        for (number, inner) in maps[newest].branch.branches.iter().enumerate().take(MAX_TILES) {
            if !past_only_children(inner).0.branches.is_empty() {
                candidates.push((inner.total.size.by(report.measure), newest, number));
            }
        }
        let Some((_, parent, number)) = candidates.pop() else { break };
        let (branch, name) = past_only_children(&maps[parent].branch.branches[number]);
        maps.push(Map { branch, parent: Some(parent), name });
    }
    maps
}

/// A tile's keys, and the map that it leads to.
type TileContent = (Total, Option<usize>);

fn parts_of(report: &Report, maps: &[Map<'_>], map: &Map<'_>) -> Vec<TileContent> {
    let Branch { own, branches, .. } = map.branch;
    let (shown, rest) = branches.split_at(branches.len().min(MAX_TILES));
    let mut parts = Vec::new();
    for inner in shown {
        let (end, name) = past_only_children(inner);
        parts.push((Total { name, ..inner.total.clone() }, maps.iter().position(|map| std::ptr::eq(map.branch, end))));
    }
    if !rest.is_empty() {
        parts.push((Total::of_rest(rest.iter().map(|inner| &inner.total)), None));
    }
    if own.keys > 0 {
        let name = if map.name.is_empty() { "(no prefix)" } else { "(no longer prefix)" };
        parts.push((Total { name: name.into(), ..own.clone() }, None));
    }
    parts.sort_by(|(a, _), (b, _)| a.biggest_first(b, report.measure));
    parts
}

/// Returns the most columns that the text can take in a fixed-width font. A non-ASCII character may come from a wider
/// fallback font.
fn columns(text: &str) -> usize {
    let width = |c: char| match c {
        ..'\u{80}' => 1,
        // These ligatures and signs are as wide as many letters.
        '\u{2e3a}' | '\u{2e3b}' | '\u{a9c1}'..='\u{a9c5}' | '\u{fdf0}'..='\u{fdfd}' | '\u{12000}'..='\u{1254f}' => 24,
        _ => 3,
    };
    printable(text).chars().map(width).sum::<usize>().next_multiple_of(2)
}

/// Writes the CSS rules that show a label only in a tile that is big enough. `name` and `facts` are the widths of its
/// two parts, in columns.
fn write_label_rules(style: &mut String, name: usize, facts: usize) -> fmt::Result {
    let query = |least_width: usize, more_lines: usize| {
        let fits = LINES.map(|lines| {
            // Beside the margins, a broken line may leave the columns of one wide character unused.
            let width = (name.div_ceil(lines) + if lines > 1 { 3 } else { 0 }).max(least_width) + 2;
            format!("((min-width:{width}ch) and (min-height:{}px))", 16 * (lines + more_lines) + 6)
        });
        fits.join(" or ")
    };
    writeln!(style, "@container {} {{ .n{name}f{facts} b {{ display: block; }} }}", query(0, 0))?;
    writeln!(style, "@container {} {{ .n{name}f{facts} span {{ display: block; }} }}", query(facts, 1))
}

struct MapWriter<'r> {
    report: &'r Report,
    maps: Vec<Map<'r>>,
    html: String,
    /// The widths of each label's two parts, in columns.
    labels: BTreeSet<(usize, usize)>,
}

impl MapWriter<'_> {
    fn write_path(&mut self, number: usize) -> fmt::Result {
        let mut steps: Vec<usize> = std::iter::successors(Some(number), |at| self.maps[*at].parent).collect();
        steps.reverse();
        self.html.push_str("<nav>");
        for step in steps {
            let name = escaped(&self.maps[step].name);
            let name = if step == 0 && name.is_empty() { "All keys" } else { &name };
            if step == number {
                write!(self.html, "<b>{name}</b>")?;
            } else {
                write!(self.html, "<a href=\"#m{step}\">{name}</a> › ")?;
            }
        }
        writeln!(self.html, "</nav>")
    }

    fn write_map(&mut self, number: usize) -> fmt::Result {
        let measure = self.report.measure;
        writeln!(self.html, "<section id=\"m{number}\">")?;
        self.write_path(number)?;
        let parts = parts_of(self.report, &self.maps, &self.maps[number]);
        let weights: Vec<f64> = parts.iter().map(|(total, _)| total.size.by(measure).max(1) as f64).collect();
        let mut legend = String::new();
        self.html.push_str("<div class=\"map\">\n");
        for (index, ((total, inner), tile)) in parts.iter().zip(treemap::divide(AREA, &weights)).enumerate() {
            let [left, width] = [tile.x, tile.width].map(|length| 100.0 * length / AREA.width);
            let [top, height] = [tile.y, tile.height].map(|length| 100.0 * length / AREA.height);
            let facts = format!("{}, {}", size_text(total.size.by(measure)), counted(total.keys, "key"));
            let (name_columns, facts_columns) = (columns(&total.name), columns(&facts));
            self.labels.insert((name_columns, facts_columns));
            let name = escaped(&total.name);
            let link = inner.map(|inner| format!(" href=\"#m{inner}\"")).unwrap_or_default();
            let hue = (210 + index * 137) % 360;
            writeln!(
                self.html,
                "<a{link} class=\"n{name_columns}f{facts_columns}\" title=\"{name} {facts}\" \
                 style=\"left:{left:.3}%;top:{top:.3}%;width:{width:.3}%;height:{height:.3}%;--hue:{hue}\">\
                 <b>{name}</b><span>{facts}</span></a>"
            )?;
            writeln!(legend, "<li style=\"--hue:{hue}\"><a{link}>{name}</a> {facts}</li>")?;
        }
        writeln!(self.html, "</div>\n<ul>\n{legend}</ul>\n</section>")
    }
}

pub(crate) fn render(report: &Report) -> Maps {
    let html = format!("<h2>Prefixes by {} size</h2>\n<div class=\"maps\">\n", measure_name(report.measure));
    let mut page = MapWriter { report, maps: choose_maps(report), html, labels: BTreeSet::new() };
    let mut style = String::new();
    // Writing to a string cannot fail. The first map comes last, where a rule can hide it once another is chosen.
    for number in (0..page.maps.len()).rev() {
        let _ = page.write_map(number);
    }
    for (name, facts) in page.labels {
        let _ = write_label_rules(&mut style, name, facts);
    }
    Maps { html: page.html + "</div>\n", style }
}
