//! A time series: its settings, labels, rules and samples.

use std::io::Write;

use serde_json::{Map, Value as Json, json};

use super::document::Document;
use crate::codec::decoder::push_float;
use crate::rdb::Result;
use crate::rdb::module::Module;
use crate::rdb::time_series::Series;
use crate::text::json_out::bytes_value;

const DUPLICATE_POLICIES: [&str; 6] = ["block", "last", "first", "min", "max", "sum"];
const AGGREGATIONS: [&str; 15] = [
    "min", "max", "sum", "avg", "count", "first", "last", "range", "std.p", "std.s", "var.p", "var.s", "twa",
    "countnan", "countall",
];

/// Looks up a name in one of the tables above. Their numbers start at 1, and 0 means none.
fn name_in(table: &[&str], number: u64) -> Json {
    let Some(index) = number.checked_sub(1) else { return Json::Null };
    table.get(index as usize).map_or(number.into(), |name| (*name).into())
}

pub(crate) fn write(value: &Module, document: &mut Document<'_>) -> Result<()> {
    let series = Series::read(value)?;
    let settings = &series.settings;
    let mut labels = Map::new();
    for (name, value) in &settings.labels {
        labels.insert(String::from_utf8_lossy(name).into(), bytes_value(value));
    }
    document.member("labels", labels)?;
    document.member("retention", settings.retention)?;
    document.member("duplicate_policy", name_in(&DUPLICATE_POLICIES, settings.duplicate_policy))?;
    document.member("ignore", json!({ "time": settings.ignored_time, "value": settings.ignored_value }))?;
    document.member("source", settings.source.as_ref().map(|source| bytes_value(&source.name)))?;
    document.list("rules", |list| {
        for rule in &settings.rules {
            let rule = json!({
                "destination": bytes_value(&rule.destination.name),
                "aggregation": name_in(&AGGREGATIONS, rule.aggregation),
                "bucket": rule.bucket,
                "alignment": rule.alignment,
            });
            list.item(rule.to_string().as_bytes())?;
        }
        Ok(())
    })?;
    let mut line = Vec::new();
    document.list("samples", |list| {
        series.each_sample(&mut |time, value| {
            line.clear();
            write!(line, "[{time},")?;
            push_float(&mut line, value);
            line.push(b']');
            list.item(&line)
        })
    })
}
