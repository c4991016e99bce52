//! `db0/.decoded/KEY` and `db0/.decoded/KEY/NAME`: the db again, with each value as its application reads it.
//!
//! A write is encoded in the same way as the value that it replaces, and is then handled as a write to the plain file.
//! So only names that already exist in the db can be written here.

use std::cell::RefCell;
use std::ops::ControlFlow;

use xxhash_rust::xxh3::xxh3_64;

use super::elements::ElementsView;
use super::rendering::Renderings;
use super::{ListingBatch, Target, View, decoded_names, newline, of, per_key};
use crate::codec::{self, DecodedView, codecs_for};
use crate::index::{ByteLru, KeyFilter};
use crate::rdb::{Fault, Kind, Text};
use crate::store::key::LONG;
use crate::store::{Edit, OverlayKey};
use crate::text::json_parser;
use crate::text::names::Ident;
use crate::tree::call::SlowWork;
use crate::tree::inherited::{InheritedMeta, WriteMethod};
use crate::tree::node::{Facet, Node, Shape, mirror_of, plain_of};
use crate::tree::plan::Plan;
use crate::tree::scene::Scene;
use crate::tree::{Cause, Error, FileKind, Result};

const NAME: &str = ".decoded";

pub(crate) struct Decoded;

pub(crate) struct Decodings {
    renderings: Renderings<DecodedView>,
    /// Written values whose encoding cannot be recognised, such as two letters in base64, by their file and a hash of
    /// the stored bytes. Without this, a second write would be stored without its encoding.
    unrecognisable: RefCell<ByteLru<(Node, u64), DecodedView>>,
}

impl Default for Decodings {
    fn default() -> Self {
        Self { renderings: Renderings::default(), unrecognisable: RefCell::new(ByteLru::new(16 << 20)) }
    }
}

/// Decodes a value. A few bytes can decompress to many, so this is never done under the tree's lock.
fn decode(scene: Scene<'_>, node: Node) -> Result<DecodedView> {
    let renderings = &scene.views().decodings.renderings;
    let named = codecs_for(&scene.options().decoders, &scene.key_of(node)?.1.name).clone();
    let decoded = match node {
        Node::Key(id, Facet::DecodedElement(element)) => {
            let element = scene.element(id, element)?;
            renderings.of(scene, node, true, move |_, _| DecodedView::of_element(&element, &named))
        }
        Node::Key(_, Facet::Decoded) => renderings
            .of(scene, node, true, move |data, key| data.with_data(key, |value| DecodedView::of_key(value, &named))),
        _ => Err(Cause::IsDirectory.into()),
    };
    decoded.map_err(|error| match error.refusal().map(|refusal| &refusal.cause) {
        Some(Cause::Data(why)) if matches!(why.fault(), Fault::Unfit(_)) => {
            Cause::Undecodable(why.fault().to_string()).into()
        }
        _ => error,
    })
}

pub(crate) fn shown(scene: Scene<'_>, node: Node) -> Result<DecodedView> {
    let unrecognisable = &scene.views().decodings.unrecognisable;
    if unrecognisable.borrow().weight() > 0
        && scene.data.is_edited(scene.key_of(node)?.0)
        && let Some(hash) = hash_of_plain(scene, node)?
        && let Some(written) = unrecognisable.borrow_mut().get(&(node, hash))
    {
        return Ok(written);
    }
    decode(scene, node)
}

fn hash_of_plain(scene: Scene<'_>, node: Node) -> Result<Option<u64>> {
    Ok(scene.content(plain_of(node))?.held().map(xxh3_64))
}

/// Like [`shown`], but fails unless an edit of the content can be encoded again.
fn editable(scene: Scene<'_>, node: Node) -> Result<DecodedView> {
    let shown = shown(scene, node)?;
    match shown.why_read_only() {
        Some(why) => Err(Cause::NotEncodable(why.into()).into()),
        None => Ok(shown),
    }
}

/// Whether the decoded content counts as a string, so that the rules on a final newline apply to it.
fn is_string(shown: &DecodedView, key: &OverlayKey) -> bool {
    shown.is_exact() && key.kind() != Kind::Json
}

/// The existing file in `.decoded` that has the target's name.
fn file_at(scene: Scene<'_>, target: &Target) -> Result<Node> {
    let name = Ident::of(&target.name);
    let found = match target.key {
        Some(id) => {
            let key = scene.key(id)?;
            let element = scene.data.contents(&key)?.find(&name).map_err(|blocked| blocked.in_key(&key.name))?;
            element.map(|(element, _)| Node::Key(id, Facet::DecodedElement(element)))
        }
        None => {
            let key = scene.data.find(target.db, &name)?;
            key.filter(|(_, key)| !key.kind().is_collection()).map(|(id, _)| Node::Key(id, Facet::Decoded))
        }
    };
    found.ok_or(Cause::NotEncodable("a new value has no encoding to follow; make it in the db itself".into()).into())
}

impl View for Decoded {
    fn name(&self) -> &'static str {
        NAME
    }

    fn child(&self, scene: Scene<'_>, dir: Node, name: &[u8]) -> Result<Option<Node>> {
        let plain = decoded_names::find(scene, plain_of(dir), name)?;
        let Some(plain) = plain else { return Ok(None) };
        Ok(Some(mirror_of(plain, Shape::of_kind(scene.key_of(plain)?.1.kind()).kind)))
    }

    fn list(&self, scene: Scene<'_>, dir: Node, walk: &mut ListingBatch<'_>) -> Result<ControlFlow<()>> {
        decoded_names::list(scene, plain_of(dir), walk, |walk| match dir {
            Node::Key(..) => ElementsView.list(scene, plain_of(dir), walk),
            _ => per_key::list(scene, plain_of(dir), KeyFilter::default(), walk, Shape::of_kind, |key| {
                Ok(Shape::of_kind(key.kind()))
            }),
        })
    }

    fn place(&self, scene: Scene<'_>, node: Node) -> Option<(Node, String)> {
        let (dir, exact) = match node {
            Node::Key(id, Facet::DecodedElement(_)) => {
                (Node::Key(id, Facet::DecodedDir), ElementsView.place(scene, plain_of(node))?.1)
            }
            Node::Key(id, _) => per_key::place(scene, Node::Key(id, Facet::Decoded), NAME)?,
            _ => return per_key::place(scene, node, NAME),
        };
        Some((dir, decoded_names::text_name(scene, plain_of(dir), plain_of(node)).ok().flatten().unwrap_or(exact)))
    }

    fn shape(&self, scene: Scene<'_>, node: Node) -> Result<Shape> {
        match node {
            Node::Key(_, Facet::DecodedElement(_)) => {
                Ok(Shape { size: None, ..ElementsView.shape(scene, plain_of(node))? })
            }
            Node::Key(_, Facet::DecodedDir) => per_key::shape(scene, node, Shape::DIR),
            _ => per_key::shape(scene, node, Shape::FILE),
        }
    }

    fn render(&self, scene: Scene<'_>, node: Node) -> Result<Text<'static>> {
        let shown = shown(scene, node)?;
        if shown.codecs.is_none() {
            return scene.content(plain_of(node));
        }
        let is_string = is_string(&shown, &scene.key_of(node)?.1);
        Ok(if is_string { newline::file_of(scene.options(), shown.content) } else { shown.content })
    }

    fn is_writable(&self, _: Node) -> bool {
        true
    }

    fn target_in(&self, scene: Scene<'_>, dir: Node, name: &[u8]) -> Result<Target> {
        if let Some(plain) = decoded_names::find_by_text(scene, plain_of(dir), name)? {
            let target = Target { view: &Self, ..of(plain).target_of(scene, plain)? };
            return file_at(scene, &target).map(|_| target);
        }
        let target = match dir {
            Node::Key(..) => Target { view: &Self, ..ElementsView.target_in(scene, plain_of(dir), name)? },
            _ => per_key::target_in(scene, dir, name)?,
        };
        file_at(scene, &target)?;
        Ok(target)
    }

    /// Refuses a value that cannot be encoded as soon as the file is opened, because shells ignore errors from `close`.
    fn target_of(&self, scene: Scene<'_>, node: Node) -> Result<Target> {
        editable(scene, node)?;
        Ok(Target { view: &Self, ..of(plain_of(node)).target_of(scene, plain_of(node))? })
    }

    fn has_fixed_names(&self, _: Scene<'_>, _: Node) -> bool {
        true
    }

    fn is_decided(&self, scene: Scene<'_>, target: &Target, inherited: &InheritedMeta, bytes: &[u8]) -> bool {
        let Ok(node) = file_at(scene, target) else { return true };
        match editable(scene, node) {
            Ok(shown) if shown.codecs.is_none() => of(plain_of(node)).is_decided(scene, target, inherited, bytes),
            Ok(shown) => shown.content.held().is_some_and(codec::is_document) && !json_parser::is_unfinished(bytes),
            Err(_) => true,
        }
    }

    fn parse(
        &self,
        plan: &mut Plan<'_>,
        target: &Target,
        content: Text<'static>,
        inherited: &InheritedMeta,
    ) -> Result<Node> {
        let scene = plan.scene();
        let node = file_at(scene, target)?;
        let (old, plain_view) = (editable(scene, node)?, of(plain_of(node)));
        let plain_target = Target { view: plain_view, ..target.clone() };
        // A temporary file that is renamed here does not know the type of the value.
        let inherited = &InheritedMeta { kind: scene.inherited(node)?.kind, ..inherited.clone() };
        if old.codecs.is_none() {
            return Ok(mirror_of(plan.write(&plain_target, content, inherited)?, FileKind::File));
        }
        let job = SlowWork::Encode(node, content.clone());
        let stored = match is_string(&old, &scene.key_of(node)?.1) {
            true => newline::value_of(scene, content, Some(old.content.clone()), inherited)?,
            false => newline::FinalValue { value: content, action: newline::NewlineAction::Unchanged },
        };
        let is_long = stored.value.size().max(old.weight()) > LONG;
        let (original, edited) = (old.clone(), stored.value.clone());
        let encoded = scene.call.work(is_long, job, move || original.encode(&edited))?;
        let path = scene.path_of(node);
        let exact = InheritedMeta { method: WriteMethod::Encoded, ..inherited.clone() };
        let written = mirror_of(plan.write(&plain_target, encoded.bytes.into(), &exact)?, FileKind::File);
        newline::conclude(plan, written, stored.action)?;
        if encoded.guesses_style {
            plan.warn(format!(
                "{path}: the old base64 did not show its alphabet or padding, so the usual one is taken; check that \
                 the application reads it"
            ));
        }
        if !encoded.is_recognised {
            let codecs = old.codecs.as_deref().unwrap_or_default();
            plan.warn(format!(
                "{path}: it is encoded as {codecs} again, but too short or odd to be recognised as that later"
            ));
            remember(plan.scene(), written, old.with_content(stored.value.load().map_err(Error::from)?.into_owned()))?;
        }
        Ok(written)
    }

    fn remove(&self, plan: &mut Plan<'_>, node: Node) -> Result<()> {
        of(plain_of(node)).remove(plan, plain_of(node))
    }

    fn undo(&self, scene: Scene<'_>, node: Node) -> Result<Option<Edit>> {
        of(plain_of(node)).undo(scene, plain_of(node))
    }

    fn inherited(&self, scene: Scene<'_>, node: Node) -> Result<InheritedMeta> {
        of(plain_of(node)).inherited(scene, plain_of(node))
    }
}

/// Remembers a written value's encoding. The entry matches only this content, so a dropped plan does no harm.
fn remember(scene: Scene<'_>, node: Node, written: DecodedView) -> Result<()> {
    if let Some(hash) = hash_of_plain(scene, node)? {
        let weight = 1024 + written.weight();
        scene.views().decodings.unrecognisable.borrow_mut().put((node, hash), written, weight);
    }
    Ok(())
}
