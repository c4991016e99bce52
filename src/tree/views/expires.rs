//! `db0/.expires/KEY`: a key's expiry, if it has one.

use super::{Target, View, per_key};
use crate::index::KeyFilter;
use crate::rdb::Text;
use crate::store::{Edit, OverlayKey};
use crate::text::{scalar, time};
use crate::tree::inherited::InheritedMeta;
use crate::tree::node::{Facet, Node};
use crate::tree::plan::Plan;
use crate::tree::scene::Scene;
use crate::tree::{Cause, Result};

pub(crate) struct Expires;

pub(crate) fn is_whole_line(bytes: &[u8]) -> bool {
    bytes.ends_with(b"\n") && !bytes.strip_prefix(scalar::BOM).unwrap_or(bytes).trim_ascii().is_empty()
}

impl View for Expires {
    fn name(&self) -> &'static str {
        ".expires"
    }

    fn applies(&self, key: &OverlayKey) -> bool {
        key.meta.expires.is_some()
    }

    fn filter(&self) -> KeyFilter {
        KeyFilter { kind: None, expiring: true }
    }

    fn render(&self, scene: Scene<'_>, node: Node) -> Result<Text<'static>> {
        let expires = scene.key_of(node)?.1.meta.expires;
        Ok(format!("{}\n", expires.map_or("never".into(), time::format)).into())
    }

    fn is_writable(&self, _: Node) -> bool {
        true
    }

    fn target_in(&self, scene: Scene<'_>, dir: Node, name: &[u8]) -> Result<Target> {
        let Node::View(db, _) = dir else { return Err(Cause::NotDirectory.into()) };
        let (id, _) = scene.key_named(db, name)?.ok_or(Cause::NoKeyToExpire)?;
        Ok(Target::in_key(&Self, id))
    }

    fn target_of(&self, scene: Scene<'_>, node: Node) -> Result<Target> {
        Ok(Target::in_key(&Self, scene.key_of(node)?.0))
    }

    fn has_fixed_names(&self, _: Scene<'_>, _: Node) -> bool {
        true
    }

    fn is_decided(&self, _: Scene<'_>, _: &Target, _: &InheritedMeta, bytes: &[u8]) -> bool {
        is_whole_line(bytes)
    }

    fn parse(&self, plan: &mut Plan<'_>, target: &Target, content: Text<'static>, _: &InheritedMeta) -> Result<Node> {
        let expires =
            per_key::parse_whole(plan.scene(), &content, None, |text, _| time::parse(&text.load()?, time::now_ms()))?;
        plan.apply(Edit::Expire(target.key()?, expires))?;
        Ok(Node::Key(target.key()?, Facet::Expires))
    }

    fn remove(&self, plan: &mut Plan<'_>, node: Node) -> Result<()> {
        let (id, _) = plan.scene().key_of(node)?;
        plan.apply(Edit::Expire(id, None))?;
        Ok(())
    }

    fn undo(&self, scene: Scene<'_>, node: Node) -> Result<Option<Edit>> {
        let (id, key) = scene.key_of(node)?;
        Ok(Some(Edit::Expire(id, key.meta.expires)))
    }
}
