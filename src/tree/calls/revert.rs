//! `rdbfs revert` and `unmount --discard`, which return the data to an earlier state.

use crate::store::{Edit, RevertScope, changes};
use crate::text::names::{self, Ident};
use crate::tree::budget::Allowance;
use crate::tree::node::{Facet, Node};
use crate::tree::plan::Plan;
use crate::tree::scene::Scene;
use crate::tree::{Call, Cause, Error, Result, Tree, views};

/// What a path below the mount point covers. The path need not exist any more.
fn scope_of(scene: Scene<'_>, parts: &[Vec<u8>]) -> Result<RevertScope> {
    let (db, rest) = match parts {
        [] => return Ok(RevertScope::All),
        [control, functions] if control == b".rdbfs" && functions == b"functions" => return Ok(RevertScope::Functions),
        [control, ..] if control == b".rdbfs" => {
            return Err(Error::invalid("under .rdbfs, only the whole of functions can be reverted"));
        }
        [db, rest @ ..] => (names::parse_db(db), rest),
    };
    let db = db.filter(|db| views::has_db(scene, *db) || scene.data.had_keys(*db)).ok_or(Cause::NothingToRevert)?;
    let (name, element) = match rest {
        [] => return Ok(RevertScope::Db(db)),
        [view, name] if views::facet_named(view).is_some_and(|facet| facet < Facet::TypeLink) => (name, None),
        [view, name, element] if views::facet_named(view) == Some(Facet::Decoded) => (name, Some(element)),
        [name] => (name, None),
        [name, element] => (name, Some(element)),
        _ => return Err(Cause::NothingToRevert.into()),
    };
    // In `.decoded`, a name may also be the text of one that Java has serialised.
    let is_decoded = views::facet_named(&rest[0]) == Some(Facet::Decoded);
    let meanings = |ident: Ident| if is_decoded { ident.with_java_spellings() } else { vec![ident] };
    let mut found = None;
    for ident in meanings(names::parse(name).ok_or(Cause::NothingToRevert)?) {
        let current = scene.data.find(db, &ident)?;
        if current.is_some() || scene.data.snapshot.find(db, &ident)?.is_some() {
            found = Some((ident, current));
            break;
        }
    }
    let (ident, current) = found.ok_or(Cause::NothingToRevert)?;
    let Some(element) = element else { return Ok(RevertScope::Key(db, ident)) };
    let Some((id, key)) = current.filter(|(_, key)| key.kind().is_collection()) else {
        return Err(Error::invalid("the whole key is gone; revert the key instead"));
    };
    let element = names::parse_element(key.kind(), element, scene.options().pad).ok_or(Cause::NothingToRevert)?;
    for element in meanings(element) {
        if scene.data.contents(&key)?.id_of(&element)?.is_some() {
            return Ok(RevertScope::Element(id, element));
        }
    }
    Err(Cause::NothingToRevert.into())
}

fn is_within(scene: Scene<'_>, node: Node, scope: &RevertScope) -> bool {
    let Ok((id, key)) = scene.key_of(node) else { return false };
    match (scope, node) {
        (RevertScope::All, _) => true,
        (RevertScope::Db(db), _) => key.db == *db,
        (RevertScope::Key(db, name), _) => key.db == *db && Ident::of_bytes(&key.name) == *name,
        (RevertScope::Element(key, name), Node::Key(_, Facet::Element(element))) => {
            *key == id && scene.element(id, element).is_ok_and(|element| name.matches(&element.name))
        }
        _ => false,
    }
}

/// Undoes the changes that never reached the store: renames to scratch names, and removals of `.type` or of a db.
fn show_again(plan: &mut Plan<'_>, scope: &RevertScope) {
    let mut nodes = plan.entries.shadowed(..);
    nodes.extend(plan.entries.hidden.iter());
    for node in nodes {
        if is_within(plan.scene(), node, scope) {
            plan.entries.show(node);
        }
    }
    for db in plan.entries.removed_dbs.clone() {
        if plan.scene().data.key_count(db) > 0 {
            plan.entries.removed_dbs.remove(&db);
        }
    }
}

impl Tree {
    /// Reverts a path to its state at mount. Returns how many keys changed, with all functions counting as one.
    pub fn revert(&mut self, call: &Call, parts: &[Vec<u8>]) -> Result<u64> {
        self.check_writable()?;
        self.data().snapshot.ending()?;
        self.transact(call, Allowance::Always, |plan| {
            let scope = scope_of(plan.scene(), parts)?;
            plan.apply(Edit::Revert(scope.clone()))?;
            show_again(plan, &scope);
            let (before, after) = (plan.tree.data(), plan.transaction.data());
            Ok(changes::between(before, after).count() as u64 + u64::from(!before.has_functions_of(after)))
        })
    }

    /// Returns the data to its state at the last save.
    pub(crate) fn discard_unsaved(&mut self, call: &Call) -> Result<()> {
        self.transact(call, Allowance::Always, |plan| plan.apply(Edit::DiscardUnsaved))?;
        Ok(())
    }
}
