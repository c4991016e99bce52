//! `db0/.dump/KEY`: the payload that `DUMP` gives and `RESTORE` takes.

use super::per_key::{self, Parsed};
use super::{Target, View, rendering};
use crate::output::sink::PlainSink;
use crate::rdb::{self, Format, Spill, Text, payload, transcode};
use crate::store::save::value::Prepared;
use crate::store::{KeyBody, OverlayKey, State};
use crate::tree::inherited::InheritedMeta;
use crate::tree::node::{Facet, Node};
use crate::tree::plan::Plan;
use crate::tree::scene::Scene;
use crate::tree::{Cause, Error, Result};

pub(crate) struct DumpView;

fn render(data: &State, key: &OverlayKey) -> rdb::Result<Text<'static>> {
    let mut out = Spill::default();
    let value = Prepared::self_contained(data, key, true)?;
    payload::write(&mut out, data.file_format_of(key), value.layout(), |out| {
        value.write(&mut PlainSink(out.inner()), data, key, true)
    })?;
    Text::from_spill(out)
}

/// Parses a `DUMP` payload into its value and the modules' key metadata that came with it.
fn parse_payload(content: Text<'static>, format: Format) -> rdb::Result<(Parsed, Vec<u8>)> {
    let payload = payload::read(&content.load()?, format)?;
    let body = KeyBody::Stored(transcode::adopt(&payload.value, format)?);
    Ok((Parsed { body, held: content.size() }, payload.key_meta))
}

impl View for DumpView {
    fn name(&self) -> &'static str {
        ".dump"
    }

    fn render(&self, scene: Scene<'_>, node: Node) -> Result<Text<'static>> {
        rendering::cached(scene, node, render)
    }

    fn holds_whole_keys(&self) -> bool {
        true
    }

    /// A payload has no expiry, so the key keeps the one that it has.
    fn parse(
        &self,
        plan: &mut Plan<'_>,
        target: &Target,
        content: Text<'static>,
        inherited: &InheritedMeta,
    ) -> Result<Node> {
        let (parsed, key_meta) = per_key::parse_whole(plan.scene(), &content, None, parse_payload)?;
        let mut meta = inherited.meta.clone();
        if !key_meta.is_empty() {
            let format = plan.scene().data.format();
            meta.key_meta = key_meta;
            if let Some(loss) = meta.fit(format).first() {
                return Err(Error::invalid(format!("{format} cannot hold {loss}")));
            }
        }
        let id = per_key::put(plan, target, parsed, meta)?.key.ok_or(Cause::Gone)?;
        Ok(Node::Key(id, Facet::Dump))
    }
}
