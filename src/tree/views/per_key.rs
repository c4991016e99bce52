//! What the views with a file per key have in common.

use std::ops::ControlFlow;

use super::{ListingBatch, Target, Visited, of_facet};
use crate::index::KeyFilter;
use crate::rdb::{self, Data, Kind, Meta, Name, transcode, validate};
use crate::store::key::LONG;
use crate::store::state::ListedKey;
use crate::store::{Edit, KeyBody, KeyId, OverlayKey};
use crate::sys::memory;
use crate::text::names::{self, Ident};
use crate::tree::call::SlowWork;
use crate::tree::node::{Facet, Node, Shape};
use crate::tree::plan::Plan;
use crate::tree::scene::Scene;
use crate::tree::{Cause, Error, Result, inner_names};

/// The db of a directory, and the facet of the keys in it.
fn db_and_facet(dir: Node) -> Result<(u32, Facet)> {
    match dir {
        Node::Db(db) => Ok((db, Facet::Value)),
        Node::View(db, facet) => Ok((db, facet)),
        Node::ByType(db, _) => Ok((db, Facet::TypeLink)),
        _ => Err(Cause::NotDirectory.into()),
    }
}

pub(crate) fn child(
    scene: Scene<'_>,
    dir: Node,
    name: &[u8],
    applies: impl Fn(&OverlayKey) -> bool,
) -> Result<Option<Node>> {
    let (db, facet) = db_and_facet(dir)?;
    match scene.key_named(db, name)? {
        Some((id, key)) if applies(&key) && !scene.hides(&key)? => Ok(Some(Node::Key(id, facet))),
        _ => Ok(None),
    }
}

/// Lists a db's keys. Where possible a shape comes from the type alone, as building each key would double the cost.
pub(crate) fn list(
    scene: Scene<'_>,
    dir: Node,
    filter: KeyFilter,
    walk: &mut ListingBatch<'_>,
    shape_of_kind: impl Fn(Kind) -> Shape,
    shape_of_key: impl Fn(&OverlayKey) -> rdb::Result<Shape>,
) -> Result<ControlFlow<()>> {
    let (db, facet) = db_and_facet(dir)?;
    let (from, needs_keys) = (walk.from, walk.with_attrs || scene.options().hide_expired);
    let visit = |position: u64, id: KeyId, mut listed: ListedKey<'_>| -> Visited {
        let mut shape = shape_of_kind(listed.kind());
        if needs_keys {
            match listed.key() {
                Ok(key) if scene.hides(&key)? => return Ok(ControlFlow::Continue(())),
                Ok(key) => shape = Shape { expires: key.meta.expires, ..shape_of_key(&key)? },
                // List an unknown key anyway, so that a copy of the directory reports it instead of silently missing
                // it.
                Err(error) if matches!(error.fault(), rdb::Fault::Unknown(_)) => {}
                Err(error) => return Err(error.into()),
            }
        }
        scene.views().long_names.note(listed.name());
        Ok((walk.emit)(position, &names::file_name_bytes(listed.name()), Node::Key(id, facet), shape))
    };
    Ok(scene.data.each_key(db, from, filter, visit)?)
}

pub(crate) fn place(scene: Scene<'_>, node: Node, dir_name: &str) -> Option<(Node, String)> {
    match node {
        Node::View(db, _) => Some((Node::Db(db), dir_name.into())),
        Node::Key(id, facet) => {
            let key = scene.key(id).ok()?;
            let dir = if facet == Facet::Value { Node::Db(key.db) } else { Node::View(key.db, facet) };
            Some((dir, names::file_name(&key.name).into()))
        }
        _ => None,
    }
}

/// Returns `of_file` with the key's expiry for a key's file, and the shape of a directory for any other node.
pub(crate) fn shape(scene: Scene<'_>, node: Node, of_file: Shape) -> Result<Shape> {
    match node {
        Node::Key(id, _) => Ok(Shape { expires: scene.key(id)?.meta.expires, ..of_file }),
        _ => Ok(Shape::DIR),
    }
}

pub(crate) fn full_name(scene: Scene<'_>, kind: Kind, name: &[u8]) -> Result<Name<'static>> {
    let pad = scene.options().pad;
    let digest = match names::parse_element(kind, name, pad) {
        Some(Ident::Whole(name)) => return Ok(name),
        Some(Ident::Cut(digest)) => digest,
        None => return Err(Error::invalid(names::rule(kind, name, pad))),
    };
    let long_names = scene.views().long_names.clone();
    let full = match long_names.shown(digest) {
        Some(full) => Some(full),
        None => scene.call.slowly(SlowWork::ResolveName(digest), move || Ok(long_names.ask_other_mounts(digest)))?,
    };
    match full {
        Some(full) if names::file_name(&full).as_bytes() == name => Ok(Name::Bytes(full.into())),
        _ => Err(Error::invalid(
            "this is the shortened form of a long name, and the full name is not known; list the directory that has it first",
        )),
    }
}

pub(crate) fn target_in(scene: Scene<'_>, dir: Node, name: &[u8]) -> Result<Target> {
    let name = full_name(scene, Kind::String, name)?.bytes().to_vec();
    let (db, facet) = db_and_facet(dir)?;
    Ok(Target::new_or_old_key(of_facet(facet), db, name))
}

/// A whole value that has been parsed from a file's content.
#[derive(Clone)]
pub(crate) struct Parsed {
    pub(crate) body: KeyBody,
    /// The memory that the body takes, apart from pages.
    pub(crate) held: u64,
}

impl Parsed {
    /// Encodes a value as the dump will have it, and checks that a server would load that.
    pub(crate) fn encode(data: &mut Data<'_>, format: rdb::Format) -> rdb::Result<Self> {
        let (value, held) = transcode::store(data, format, true)?;
        let findings = validate::whole(&value, held).map_err(rdb::Error::into_invalid)?;
        let is_void = findings.elements == 0 && value.kind != Kind::Stream;
        Ok(Self { body: if is_void { KeyBody::Empty(value.kind) } else { KeyBody::Stored(value) }, held })
    }
}

/// Runs a parser over a file's whole content. If the content is long, that happens without the tree's lock.
pub(crate) fn parse_whole<T>(
    scene: Scene<'_>,
    content: &rdb::Text<'static>,
    kind: Option<Kind>,
    parse: impl FnOnce(rdb::Text<'static>, rdb::Format) -> rdb::Result<T> + Send + 'static,
) -> Result<T>
where
    T: Clone + Send + Sync + 'static,
{
    /// The allowance for a parser's copies: the content, its decoded form and its new encoding, in buffers that double.
    const COPIES: u64 = 6;
    let (text, format, is_long) = (content.clone(), scene.data.format(), content.size() > LONG);
    scene.call.work(is_long, SlowWork::Parse(content.clone(), kind), move || {
        if is_long {
            memory::check_available(COPIES * text.size())?;
        }
        parse(text, format)
    })
}

/// Stores a value under the target's key name.
pub(crate) fn put(
    plan: &mut Plan<'_>,
    target: &Target,
    parsed: Parsed,
    meta: Meta,
) -> Result<crate::store::AppliedEdit> {
    let name = target.name.bytes();
    plan.make_way(target.db, name)?;
    let key = OverlayKey { held: parsed.held, ..OverlayKey::new(target.db, name.to_vec(), meta, parsed.body) };
    let outcome = plan.apply(Edit::Put(key.into()))?;
    if let Some(id) = outcome.key.filter(|_| outcome.changed) {
        inner_names::follow(plan, id, None)?;
    }
    Ok(outcome)
}
