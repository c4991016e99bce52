//! `db0/.json/KEY`: the whole key as one JSON record.

use super::per_key::{self, Parsed};
use super::{Target, View, rendering};
use crate::rdb::meta::EVICTION_DATA;
use crate::rdb::pages::{Meter, Pages};
use crate::rdb::stream::StreamMeta;
use crate::rdb::{self, Data, Elements, Extra, Format, Kind, Meta, Source, Spill, Text};
use crate::store::{KeyBody, OverlayKey, State};
use crate::text::json_out::JsonWriter;
use crate::text::json_parser::{self, JsonParser};
use crate::text::{json_in, time};
use crate::tree::inherited::InheritedMeta;
use crate::tree::node::{Facet, Node};
use crate::tree::plan::Plan;
use crate::tree::scene::Scene;
use crate::tree::{Cause, Result};

pub(crate) struct JsonView;

fn render(data: &State, key: &OverlayKey) -> rdb::Result<Text<'static>> {
    let mut out = Spill::default();
    data.with_data(key, |value| {
        let mut writer = JsonWriter::new(&mut out, data.file_format_of(key).dialect);
        writer.key(key.db, &key.name, &key.meta, value)?;
        writer.flush()
    })?;
    Text::from_spill(out)
}

fn parse_record(content: &Text<'static>, format: Format, meter: &Meter) -> rdb::Result<(Parsed, Meta)> {
    let mut parser = JsonParser::new(Source::new(Pages::of(content, meter)?))?;
    let json_in::JsonRecord::Key(record) = json_in::record(&mut parser)? else {
        return Err(rdb::Error::invalid("this record is not a key"));
    };
    parser.expect_end()?;
    let mut meta = record.meta.clone();
    if meta.expires.is_some_and(time::looks_like_seconds) {
        return Err(rdb::Error::invalid("\"expires\" is in Unix milliseconds, and this looks like seconds"));
    }
    if let Some(loss) = meta.fit(format).into_iter().find(|loss| *loss != EVICTION_DATA) {
        return Err(rdb::Error::invalid(format!("{format} cannot hold {loss}")));
    }
    let parsed = record.with_data(&mut parser, |data| match data {
        Data::String(text) => Ok(Parsed { body: KeyBody::Text(Text::Paged(Pages::of(text, meter)?)), held: 0 }),
        _ => Parsed::encode(data, format),
    })?;
    if let KeyBody::Stored(value) = &parsed.body
        && let Extra::Stream(stream) =
            value.open(|value| if value.kind() == Kind::Stream { value.extra() } else { Ok(Extra::None) })?
    {
        stream.check_counters(stream.stated.length, &StreamMeta::default())?;
    }
    Ok((parsed, meta))
}

impl View for JsonView {
    fn name(&self) -> &'static str {
        ".json"
    }

    fn render(&self, scene: Scene<'_>, node: Node) -> Result<Text<'static>> {
        rendering::cached(scene, node, render)
    }

    fn holds_whole_keys(&self) -> bool {
        true
    }

    fn is_decided(&self, _: Scene<'_>, _: &Target, _: &InheritedMeta, bytes: &[u8]) -> bool {
        !json_parser::is_unfinished(bytes)
    }

    /// The record includes the key's type and expiry, so nothing is inherited.
    fn parse(&self, plan: &mut Plan<'_>, target: &Target, content: Text<'static>, _: &InheritedMeta) -> Result<Node> {
        let meter = plan.scene().data.meter.clone();
        let (parsed, meta) = per_key::parse_whole(plan.scene(), &content, None, move |text, format| {
            parse_record(&text, format, &meter)
        })?;
        let id = per_key::put(plan, target, parsed, meta)?.key.ok_or(Cause::Gone)?;
        Ok(Node::Key(id, Facet::Json))
    }
}
