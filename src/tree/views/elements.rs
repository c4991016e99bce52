//! `db0/KEY/NAME`: a field, member, item or entry of a collection.

use std::ops::ControlFlow;

use super::{ListingBatch, Target, View, Visited, newline, per_key};
use crate::index::blocking;
use crate::rdb::{self, Element, Kind, Text, Value};
use crate::store::order::{Order, OrderCursor};
use crate::store::slot::SharedElement;
use crate::store::{Edit, EditedCollection, ElementId, KeyId};
use crate::text::names::{self, Ident};
use crate::text::{entry, json_parser, scalar};
use crate::tree::call::SlowWork;
use crate::tree::inherited::InheritedMeta;
use crate::tree::node::{Facet, Node, Shape};
use crate::tree::plan::Plan;
use crate::tree::scene::Scene;
use crate::tree::{Cause, Result, TreeOptions};

pub(crate) struct ElementsView;

/// The order of an open directory, and the cursors at which its next read is likely to start.
pub(crate) struct Bookmarks {
    order: Order,
    /// The start of the last batch. The kernel asks for part of that again if its caller had no room for all of it.
    batch_start: OrderCursor,
    batch_end: OrderCursor,
}

impl Bookmarks {
    fn cursor_at(&self, scene: Scene<'_>, contents: &EditedCollection, position: u64) -> Result<OrderCursor> {
        if let Some(cursor) = self.order.cursor_at(position) {
            return Ok(cursor);
        }
        if position == self.batch_end.position() {
            return Ok(self.batch_end.clone());
        }
        if (self.batch_start.position()..self.batch_end.position()).contains(&position) {
            let mut cursor = self.batch_start.clone();
            contents.seek(&self.order, &mut cursor, position)?;
            return Ok(cursor);
        }
        let (contents, order) = (contents.clone(), self.order.clone());
        scene.call.slowly(SlowWork::Seek(position), move || {
            let mut cursor = OrderCursor::default();
            blocking(|| contents.seek(&order, &mut cursor, position))?;
            Ok(cursor)
        })
    }
}

fn element_of(scene: Scene<'_>, node: Node) -> Result<(KeyId, SharedElement)> {
    match node {
        Node::Key(id, Facet::Element(element)) => Ok((id, scene.element(id, element)?)),
        _ => Err(Cause::Gone.into()),
    }
}

fn shape_of(options: &TreeOptions, element: &Element<'_>) -> Shape {
    let size = match &element.value {
        Value::Text(text) => newline::size_of(options, text),
        other => entry::render(other).size(),
    };
    Shape { expires: element.expires, ..Shape::FILE.sized(size) }
}

/// The value that a file's content stands for, and what was done with its final newline.
fn parse_value(
    scene: Scene<'_>,
    target: &Target,
    content: Text<'static>,
    inherited: &InheritedMeta,
) -> Result<(Value<'static>, newline::NewlineAction)> {
    let key = scene.key(target.key()?)?;
    let kind = key.kind();
    if !matches!(kind, Kind::Hash | Kind::List | Kind::Array) {
        let parse = move |text: Text<'static>, _: rdb::Format| entry::parse(kind, text);
        return Ok((per_key::parse_whole(scene, &content, Some(kind), parse)?, newline::NewlineAction::Unchanged));
    }
    let old = scene.data.contents(&key)?.find(&Ident::of(&target.name)).map_err(|it| it.in_key(&key.name))?;
    let stored = newline::value_of(scene, content, old.map(|(_, old)| old.value.text().clone()), inherited)?;
    Ok((Value::Text(stored.value), stored.action))
}

impl View for ElementsView {
    fn child(&self, scene: Scene<'_>, dir: Node, name: &[u8]) -> Result<Option<Node>> {
        let (id, key) = scene.key_of(dir)?;
        let pad = scene.options().pad;
        let Some(ident) = names::parse_element(key.kind(), name, pad) else { return Ok(None) };
        let found = scene.data.contents(&key)?.find(&ident).map_err(|blocked| blocked.in_key(&key.name))?;
        let Some((element_id, element)) = found else { return Ok(None) };
        scene.views().long_names.note(element.name.bytes());
        let is_there =
            !scene.options().hides(element.expires) && names::element_name(&element.name, pad).as_bytes() == name;
        Ok(is_there.then_some(Node::element(id, element_id)))
    }

    fn list(&self, scene: Scene<'_>, dir: Node, walk: &mut ListingBatch<'_>) -> Result<ControlFlow<()>> {
        let (id, key) = scene.key_of(dir)?;
        let contents = scene.data.contents(&key)?;
        let marks = match &mut walk.kept.elements {
            Some(marks) => marks,
            none => {
                let order = contents.order().map_err(|blocked| blocked.in_key(&key.name))?;
                none.insert(Bookmarks { order, batch_start: OrderCursor::default(), batch_end: OrderCursor::default() })
            }
        };
        marks.batch_start = marks.cursor_at(scene, &contents, walk.from)?;
        marks.batch_end = marks.batch_start.clone();
        let options = scene.options();
        let mut visit = |position: u64, element_id: ElementId, element: &SharedElement| -> Visited {
            if options.hides(element.expires) {
                return Ok(ControlFlow::Continue(()));
            }
            scene.views().long_names.note(element.name.bytes());
            let name = names::element_name(&element.name, options.pad);
            let shape = if walk.with_attrs { shape_of(options, element) } else { Shape::FILE };
            Ok((walk.emit)(position, name.as_bytes(), Node::element(id, element_id), shape))
        };
        let listed = contents.each_from(&marks.order, &mut marks.batch_end, &mut visit);
        Ok(listed.map_err(|blocked| blocked.in_key(&key.name))?)
    }

    fn place(&self, scene: Scene<'_>, node: Node) -> Option<(Node, String)> {
        let (id, element) = element_of(scene, node).ok()?;
        Some((Node::value(id), names::element_name(&element.name, scene.options().pad).into()))
    }

    fn shape(&self, scene: Scene<'_>, node: Node) -> Result<Shape> {
        Ok(shape_of(scene.options(), &element_of(scene, node)?.1))
    }

    fn render(&self, scene: Scene<'_>, node: Node) -> Result<Text<'static>> {
        match &element_of(scene, node)?.1.value {
            Value::Text(text) => Ok(newline::file_of(scene.options(), text.clone())),
            other => Ok(entry::render(other)),
        }
    }

    fn is_writable(&self, _: Node) -> bool {
        true
    }

    fn target_in(&self, scene: Scene<'_>, dir: Node, name: &[u8]) -> Result<Target> {
        let (id, key) = scene.key_of(dir)?;
        Ok(Target { name: per_key::full_name(scene, key.kind(), name)?, ..Target::in_key(&Self, id) })
    }

    fn target_of(&self, scene: Scene<'_>, node: Node) -> Result<Target> {
        let (id, element) = element_of(scene, node)?;
        Ok(Target { name: element.name.clone(), ..Target::in_key(&Self, id) })
    }

    fn has_fixed_names(&self, scene: Scene<'_>, dir: Node) -> bool {
        scene.key_of(dir).is_ok_and(|(_, key)| matches!(key.kind(), Kind::List | Kind::Stream | Kind::Array))
    }

    fn is_decided(&self, scene: Scene<'_>, target: &Target, _: &InheritedMeta, bytes: &[u8]) -> bool {
        match target.key.and_then(|id| scene.key(id).ok()).map(|key| key.kind()) {
            Some(Kind::Set) => true,
            Some(Kind::Zset) => !scalar::may_become_score(bytes),
            Some(Kind::Stream | Kind::PathHash) => !json_parser::is_unfinished(bytes),
            _ => false,
        }
    }

    fn parse(
        &self,
        plan: &mut Plan<'_>,
        target: &Target,
        content: Text<'static>,
        inherited: &InheritedMeta,
    ) -> Result<Node> {
        let id = target.key()?;
        let (value, action) = parse_value(plan.scene(), target, content, inherited)?;
        let element = Element { name: target.name.clone(), value, expires: inherited.meta.expires };
        let outcome = plan.apply(Edit::PutElement(id, element))?;
        let node = Node::element(id, outcome.element.ok_or(Cause::Gone)?);
        newline::conclude(plan, node, action)?;
        Ok(node)
    }

    fn remove(&self, plan: &mut Plan<'_>, node: Node) -> Result<()> {
        let Node::Key(id, Facet::Element(element)) = node else { return Err(Cause::Gone.into()) };
        plan.apply(Edit::RemoveElement(id, element))?;
        Ok(())
    }

    fn undo(&self, scene: Scene<'_>, node: Node) -> Result<Option<Edit>> {
        let (id, element) = element_of(scene, node)?;
        Ok(Some(Edit::PutElement(id, (*element).clone())))
    }

    fn inherited(&self, scene: Scene<'_>, node: Node) -> Result<InheritedMeta> {
        Ok(InheritedMeta::of_element(&element_of(scene, node)?.1))
    }
}
