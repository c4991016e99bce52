//! The root, and `db0`, `db1` and so on in it.

use std::ops::ControlFlow;

use super::{CONTROL, ListingBatch, Target, View, control};
use crate::index::Blocked;
use crate::rdb::Text;
use crate::text::names;
use crate::tree::node::{Node, Shape};
use crate::tree::plan::Plan;
use crate::tree::scene::Scene;
use crate::tree::{Cause, Error, Result};

pub(crate) struct Dbs;

pub(crate) fn has_db(scene: Scene<'_>, db: u32) -> bool {
    scene.entries.made_dbs.contains(&db)
        || scene.data.key_count(db) > 0
        || (scene.data.had_keys(db) && !scene.entries.removed_dbs.contains(&db))
}

impl View for Dbs {
    fn child(&self, scene: Scene<'_>, _: Node, name: &[u8]) -> Result<Option<Node>> {
        if name == control::Control.name().as_bytes() {
            return Ok(Some(CONTROL));
        }
        if name == control::EDITOR_CONFIG.0.as_bytes() {
            return Ok(Some(control::EDITOR_CONFIG.1));
        }
        let Some(db) = names::parse_db(name) else { return Ok(None) };
        // Check the scan first. Otherwise it could find the db and end between the two checks.
        let ending = scene.data.base.ending();
        if has_db(scene, db) {
            return Ok(Some(Node::Db(db)));
        }
        ending?;
        Ok(None)
    }

    /// Lists the dbs. In a damaged dump, those before the damage are listed, and then the error is returned.
    fn list(&self, scene: Scene<'_>, _: Node, walk: &mut ListingBatch<'_>) -> Result<ControlFlow<()>> {
        let ending = scene.data.base.ending();
        if let Err(wait @ Blocked::NotYet(_)) = ending {
            return Err(wait.into());
        }
        let all_dbs = || scene.data.dbs().into_iter().chain(scene.entries.made_dbs.iter().copied()).collect();
        let dbs = walk.kept.dbs.take().unwrap_or_else(all_dbs);
        let later = u32::try_from(walk.from).into_iter().flat_map(|from| dbs.range(from..));
        let shown = later.copied().filter(|db| has_db(scene, *db));
        let listed = walk.few(shown.map(|db| (u64::from(db) + 1, format!("db{db}"), Node::Db(db), Shape::DIR)));
        walk.kept.dbs = Some(dbs);
        if listed.is_continue() {
            ending?;
        }
        Ok(listed)
    }

    fn place(&self, _: Scene<'_>, node: Node) -> Option<(Node, String)> {
        if let Node::Db(db) = node { Some((Node::Root, format!("db{db}"))) } else { None }
    }

    fn render(&self, _: Scene<'_>, _: Node) -> Result<Text<'static>> {
        Err(Cause::IsDirectory.into())
    }

    fn is_writable(&self, _: Node) -> bool {
        true
    }

    fn target_in(&self, _: Scene<'_>, _: Node, _: &[u8]) -> Result<Target> {
        Err(Error::invalid("the root holds only directories named db0, db1 and so on; keys go in those"))
    }

    fn remove(&self, plan: &mut Plan<'_>, node: Node) -> Result<()> {
        let Node::Db(db) = node else { return Err(Cause::ReadOnlyView.into()) };
        plan.entries.made_dbs.remove(&db);
        plan.entries.removed_dbs.insert(db);
        Ok(())
    }
}
