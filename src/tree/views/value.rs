//! `db0/KEY`: a string's bytes, a JSON document, a module value, or the directory of a collection.

use std::ops::ControlFlow;

use super::per_key::{self, Parsed};
use super::{ListingBatch, Target, View, facet_named, newline, rendering};
use crate::index::{Blocked, KeyFilter};
use crate::rdb::{self, Data, Format, Kind, Text, rejson};
use crate::store::{KeyBody, OverlayKey, State};
use crate::text::names::Ident;
use crate::text::{entry, json_out, json_parser, opaque, scalar};
use crate::tree::inherited::InheritedMeta;
use crate::tree::node::{Node, Shape};
use crate::tree::plan::Plan;
use crate::tree::scene::Scene;
use crate::tree::{Cause, Error, Newline, Result, TreeOptions};

pub(crate) struct ValueView;

fn shape_of_key(options: &TreeOptions, key: &OverlayKey) -> Shape {
    let shape = Shape { expires: key.meta.expires, ..Shape::of_kind(key.kind()) };
    match &key.body {
        KeyBody::Text(text) => shape.sized(newline::size_of(options, text)),
        KeyBody::Stored(value) if value.kind == Kind::String && options.newline != Newline::Text => {
            shape.sized(value.string_size)
        }
        _ => shape,
    }
}

fn file_of(data: &State, key: &OverlayKey) -> rdb::Result<Text<'static>> {
    Ok(data.with_data(key, |value| entry::render_key(value))?.unwrap_or_default())
}

/// The string that has the target's name.
fn old_string(scene: Scene<'_>, target: &Target) -> Result<Option<Text<'static>>> {
    let found = scene.data.find(target.db, &Ident::of(&target.name))?;
    let Some((_, key)) = found.filter(|(_, key)| key.kind() == Kind::String) else { return Ok(None) };
    match file_of(scene.data, &key).map_err(Blocked::from) {
        Ok(text) => Ok(Some(text)),
        // An old value that cannot be decoded counts as absent.
        Err(Blocked::Failed(_)) => Ok(None),
        Err(wait) => Err(wait.into()),
    }
}

fn parse_json(content: Text<'static>, format: Format) -> rdb::Result<Option<Parsed>> {
    let bytes = content.load()?;
    scalar::refuse_utf16(&bytes)?;
    let text = bytes.strip_prefix(scalar::BOM).unwrap_or(&bytes);
    rejson::check(text).map_err(rdb::Error::into_invalid)?;
    Parsed::encode(&mut Data::Json(json_out::minified(text)), format).map(Some)
}

/// Parses the text form of a module value, or returns `None` if the content is not exactly that.
fn parse_module(content: Text<'static>, format: Format) -> rdb::Result<Option<Parsed>> {
    match opaque::parse(&content.load()?) {
        Some(module) => Parsed::encode(&mut Data::Module(module), format).map(Some),
        None => Ok(None),
    }
}

fn may_be_module(content: &Text<'_>) -> bool {
    let start = if let Text::Paged(pages) = content { pages.piece_at(0) } else { content.held().unwrap_or_default() };
    start.starts_with(b"rdbfs module value")
}

/// Parses content that is not a string. An existing key keeps its type, and only a new key gets one from its content.
fn parse_typed(scene: Scene<'_>, content: &Text<'static>, kind: Option<Kind>) -> Result<Option<Parsed>> {
    match kind {
        Some(Kind::Json) => per_key::parse_whole(scene, content, kind, parse_json),
        Some(Kind::Module) => match per_key::parse_whole(scene, content, kind, parse_module)? {
            None => Err(Error::invalid(
                "a module value is opaque: it can be read, copied, renamed and removed, but not edited",
            )),
            module => Ok(module),
        },
        None if may_be_module(content) => per_key::parse_whole(scene, content, Some(Kind::Module), parse_module),
        _ => Ok(None),
    }
}

impl View for ValueView {
    fn child(&self, scene: Scene<'_>, dir: Node, name: &[u8]) -> Result<Option<Node>> {
        if let Node::Db(db) = dir
            && name.starts_with(b".")
        {
            return Ok(facet_named(name).map(|facet| Node::View(db, facet)));
        }
        per_key::child(scene, dir, name, |_| true)
    }

    fn list(&self, scene: Scene<'_>, dir: Node, walk: &mut ListingBatch<'_>) -> Result<ControlFlow<()>> {
        per_key::list(scene, dir, KeyFilter::default(), walk, Shape::of_kind, |key| {
            Ok(shape_of_key(scene.options(), key))
        })
    }

    fn shape(&self, scene: Scene<'_>, node: Node) -> Result<Shape> {
        Ok(shape_of_key(scene.options(), &scene.key_of(node)?.1))
    }

    fn render(&self, scene: Scene<'_>, node: Node) -> Result<Text<'static>> {
        let (_, key) = scene.key_of(node)?;
        match key.kind() {
            Kind::String => Ok(newline::file_of(scene.options(), file_of(scene.data, &key)?)),
            kind if kind.is_collection() => Err(Cause::IsDirectory.into()),
            _ => rendering::cached(scene, node, file_of),
        }
    }

    fn holds_whole_keys(&self) -> bool {
        true
    }

    fn is_decided(&self, _: Scene<'_>, _: &Target, inherited: &InheritedMeta, bytes: &[u8]) -> bool {
        inherited.kind == Some(Kind::Json) && !json_parser::is_unfinished(bytes)
    }

    fn parse(
        &self,
        plan: &mut Plan<'_>,
        target: &Target,
        content: Text<'static>,
        inherited: &InheritedMeta,
    ) -> Result<Node> {
        let scene = plan.scene();
        let (parsed, action) = match parse_typed(scene, &content, inherited.kind)? {
            Some(parsed) => (parsed, newline::NewlineAction::Unchanged),
            None => {
                let stored = newline::value_of(scene, content, old_string(scene, target)?, inherited)?;
                (Parsed { body: KeyBody::Text(stored.value), held: 0 }, stored.action)
            }
        };
        let outcome = per_key::put(plan, target, parsed, inherited.meta.clone())?;
        let node = Node::value(outcome.key.ok_or(Cause::Gone)?);
        newline::conclude(plan, node, action)?;
        Ok(node)
    }
}
