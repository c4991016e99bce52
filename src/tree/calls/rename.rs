//! Renaming. A rename moves a key, writes a file's content under another name, or gives an entry a scratch name.

use super::remove::check_removable;
use super::{adopt, replace};
use crate::advice::Advice;
use crate::rdb::{Kind, Text};
use crate::store::{Edit, KeyId};
use crate::tree::budget::Allowance;
use crate::tree::drafts::recent::Unlinked;
use crate::tree::inherited::InheritedMeta;
use crate::tree::namespace::{Unstored, UnstoredKind};
use crate::tree::node::{Facet, Node};
use crate::tree::plan::Plan;
use crate::tree::views::{self, newline};
use crate::tree::{Call, Cause, Error, FileKind, Ino, Result, Tree};

/// The arguments of a rename, resolved to nodes.
struct Rename<'a> {
    source: Node,
    kind: FileKind,
    old_name: &'a [u8],
    /// Whether the source was created during this mount and has replaced nothing, so that it may be a temporary file.
    is_new: bool,
    dir: Node,
    name: &'a [u8],
    /// The node that has the new name now, and that the rename replaces.
    victim: Option<Node>,
    /// The file that the calling process has just removed from the new name.
    unlinked: Option<&'a Unlinked>,
}

/// What a rename did with its source.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Renamed {
    Moved,
    /// The source's content replaced a stored value, and took over that value's expiry and type.
    Replaced,
    /// The source's content was stored under a name that had no value to take over from.
    Rewritten,
    /// The source is a file of a view, and still exists.
    Copied,
}

impl Tree {
    pub fn rename(&mut self, call: &Call, from: (Ino, &[u8]), to: (Ino, &[u8]), may_replace: bool) -> Result<()> {
        let (old_dir, dir, name) = (self.node(from.0)?, self.node(to.0)?, to.1);
        let done = self.take_name(call, (dir, name), Allowance::Reserve, |plan, unlinked| {
            let scene = plan.scene();
            let source = scene.child(old_dir, from.1)?.ok_or(Cause::NotFound)?;
            let victim = scene.child(dir, name)?;
            if victim.is_some() && !may_replace {
                return Err(Cause::Exists.into());
            }
            if victim == Some(source) {
                return Ok(None);
            }
            let (ino, kind) = (scene.tree.namespace.number(source), scene.shape(source)?.kind);
            if let Some(victim) = victim {
                check_removable(scene, victim, kind)?;
            }
            check_source(plan, source, ino)?;
            let departing = if kind == FileKind::File { replace::unlinked(scene, source)? } else { None };
            let is_new = scene.tree.namespace.attributes.get(ino).is_some_and(|own| own.is_new);
            let renamed =
                carry_out(plan, &Rename { source, kind, old_name: from.1, is_new, dir, name, victim, unlinked })?;
            Ok(Some((ino, renamed, departing)))
        })?;
        let Some((ino, renamed, departing)) = done else { return Ok(()) };
        if renamed != Renamed::Moved && self.node(ino).is_err() {
            self.note_committed(ino);
        }
        if renamed == Renamed::Replaced && self.node(ino).is_ok() {
            self.namespace.attributes.edit(ino).is_new = false;
        }
        if let Some(departing) = departing {
            let unlinked = Unlinked { lingers: renamed == Renamed::Copied, ..departing };
            self.drafts.recent.note((old_dir, from.1.to_vec()), call.caller.pid, unlinked);
        }
        Ok(())
    }

    /// Refuses a kind of rename that a dump has no use for, such as an exchange.
    pub(crate) fn refuse_rename(&self) -> Result<()> {
        Err(Error::invalid("two names cannot be exchanged in one step; use a third"))
    }
}

fn check_source(plan: &Plan<'_>, source: Node, ino: Ino) -> Result<()> {
    match source {
        Node::Db(_) => Err(Cause::NotInMount("a db cannot be renamed", Advice::MoveKeysOrDb).into()),
        Node::Key(_, Facet::DecodedDir) => Err(Cause::NotPermitted("rename the key in the db itself").into()),
        Node::Key(..) | Node::Function(_) if views::of(source).is_writable(source) => Ok(()),
        // A new file whose write failed is empty, so it must not replace anything.
        Node::Unstored(_) => match plan.tree.drafts.get(ino) {
            Some(draft) if draft.is_creation() => {
                draft.refusal().map_or(Ok(()), |why| Err(Error::Refused(why.clone())))
            }
            _ => Ok(()),
        },
        _ => Err(Cause::ReadOnlyView.into()),
    }
}

fn carry_out(plan: &mut Plan<'_>, rename: &Rename<'_>) -> Result<Renamed> {
    if plan.scene().is_scratch_place(rename.dir, rename.name)? {
        return rename_to_scratch(plan, rename);
    }
    let replaced = replaced_meta(plan, rename)?;
    match (rename.source, rename.dir, rename.kind) {
        (Node::Key(id, Facet::Value), Node::Db(db), _) if replaced.is_none() => move_key(plan, rename, id, db),
        (Node::Unstored(id), Node::Db(db), FileKind::Dir) => {
            adopt::directory(plan, id, (db, rename.name), rename.victim)?;
            Ok(Renamed::Moved)
        }
        (_, _, FileKind::File) => rewrite(plan, rename, replaced),
        _ => Err(Cause::NotPermitted("only a db can hold directories, and no dump can hold a symlink").into()),
    }
}

/// The metadata that a new file takes over when it is renamed onto a value. Such a rename is an edit of that value.
fn replaced_meta(plan: &Plan<'_>, rename: &Rename<'_>) -> Result<Option<InheritedMeta>> {
    if !rename.is_new || rename.kind != FileKind::File {
        return Ok(None);
    }
    let old = match rename.victim {
        Some(victim) => Some(plan.scene().inherited(victim)?),
        None => rename.unlinked.map(|unlinked| unlinked.inherited.clone()),
    };
    Ok(old.filter(|old| old.replaces))
}

fn move_key(plan: &mut Plan<'_>, rename: &Rename<'_>, id: KeyId, db: u32) -> Result<Renamed> {
    let name = views::full_name(plan.scene(), Kind::String, rename.name)?.bytes().to_vec();
    let key = plan.scene().key(id)?;
    plan.displace(rename.victim);
    // A collection that has a scratch name may just be getting its own name back, which is no edit.
    if key.db != db || key.name != name {
        if let Some((hidden, _)) = plan.make_way(db, &name)?
            && rename.victim.is_none()
        {
            plan.unlink(Node::value(hidden));
        }
        plan.apply(Edit::Move { id, db, name })?;
        crate::tree::inner_names::follow(plan, id, Some(&key))?;
    }
    plan.entries.unshadow(rename.source);
    plan.address(rename.source);
    Ok(Renamed::Moved)
}

/// Writes the source's content under the new name, and removes the source.
fn rewrite(plan: &mut Plan<'_>, rename: &Rename<'_>, replaced: Option<InheritedMeta>) -> Result<Renamed> {
    // Restore a just-removed value first, because `.decoded` accepts only names that the store has.
    if replaced.is_some() && matches!(rename.dir, Node::View(_, Facet::Decoded) | Node::Key(_, Facet::DecodedDir)) {
        replace::revive(plan, rename.dir, rename.name, rename.unlinked)?;
    }
    let scene = plan.scene();
    let source = rename.source;
    let target = scene.target_in(rename.dir, rename.name)?;
    // An open file's draft normally follows the rename, and is committed when it is complete. But a temporary file is
    // renamed because it is complete, and an open file cannot continue in a view, so their drafts are written now.
    let keeps_draft = source.is_data()
        && !rename.is_new
        && matches!(rename.dir, Node::Db(_) | Node::Key(_, Facet::Value))
        && !target.view.is_one_file();
    let content = if keeps_draft { scene.content(source)? } else { scene.current_content(source)? };
    let dropped_newline = newline::dropped_from(scene, source)?.filter(|_| replaced.is_none());
    // Whether the source was a new file must not affect the newline rules for the value that it replaces.
    let own = InheritedMeta { is_exact: scene.has_copied_time(source), ..scene.inherited(source)? };
    let is_coming_home = scene.stored_behind(source).is_some()
        && scene.stored_behind(source) == scene.stored_child(rename.dir, rename.name)?;
    // Renaming a view's file, as for a backup, must not delete the key, unless that is a temporary key made in the
    // view.
    let stays = source.is_derived() && !rename.is_new;
    let renamed = match replaced {
        _ if stays => Renamed::Copied,
        Some(_) => Renamed::Replaced,
        None => Renamed::Rewritten,
    };
    if stays {
        let path = scene.path_of(source);
        plan.warn(format!(
            "{path} was copied, not moved: a rename inside a view leaves the source; move the key itself"
        ));
    } else if is_coming_home && let Node::Unstored(id) = source {
        plan.entries.remove(id);
    } else {
        plan.remove(source)?;
    }
    plan.displace(rename.victim);
    let inherited = match replaced {
        Some(old) => {
            replace::revive(plan, rename.dir, rename.name, rename.unlinked)?;
            own.over(old)
        }
        None => own.moved(),
    };
    let written = plan.write(&target, content, &inherited)?;
    if let Some(dropped) = dropped_newline {
        plan.entries.dropped_newlines.insert(written, dropped);
    }
    if written.is_derived() {
        // The kernel caches the source's name for long, which a view does not allow. Ending the inode forces a new
        // lookup.
        plan.moves.unlinked.push((source, None));
    } else {
        plan.carry(source, written);
    }
    Ok(renamed)
}

/// Whether a scratch name is derived from the file's own name, as an editor's backup name is.
fn is_backup_name(scratch: &[u8], own: &[u8]) -> bool {
    let stem = |name: &[u8]| name.iter().skip_while(|byte| matches!(byte, b'.' | b'#')).copied().collect::<Vec<u8>>();
    stem(scratch).starts_with(&stem(own))
}

fn rename_to_scratch(plan: &mut Plan<'_>, rename: &Rename<'_>) -> Result<Renamed> {
    let scene = plan.scene();
    let source = rename.source;
    let is_file = rename.kind == FileKind::File;
    let content = if is_file { scene.content(source)? } else { Text::default() };
    let inherited = scene.inherited(source)?;
    if let Some(edited @ Node::Unstored(id)) = rename.victim
        && is_file
        && rename.is_new
        && !is_backup_name(rename.name, rename.old_name)
    {
        // This rename edits a scratch file. That file keeps the value that it stands for, and the temporary key is
        // removed.
        let stands_for_data = scene.stored_behind(edited).is_some();
        plan.unlink(edited);
        plan.remove(source)?;
        plan.entries.update(id, |scratch| scratch.kind = UnstoredKind::File(content));
        plan.carry(source, edited);
        return Ok(if stands_for_data { Renamed::Replaced } else { Renamed::Moved });
    }
    if let Some(victim) = rename.victim {
        plan.unlink(victim);
        plan.remove(victim)?;
    }
    let place = Some((rename.dir, rename.name.to_vec()));
    let entry = if let Node::Unstored(id) = source { Some(id) } else { plan.entries.shadow_of(source) };
    if let Some(id) = entry {
        plan.entries.update(id, |unstored| {
            unstored.place = place;
            if unstored.is_pending() {
                unstored.kind = UnstoredKind::File(content);
                unstored.shadows = unstored.shadows.filter(|stored| stored.is_data());
            }
        });
        plan.address(source);
        return Ok(Renamed::Moved);
    }
    if let (Node::Key(id, _), FileKind::Dir) = (source, rename.kind) {
        plan.entries.add(Unstored { place, kind: UnstoredKind::Alias(id), inherited, shadows: Some(source) });
        plan.address(source);
        return Ok(Renamed::Moved);
    }
    let shadows = source.is_data().then_some(source);
    let id = plan.entries.add(Unstored { place, kind: UnstoredKind::File(content), inherited, shadows });
    plan.carry(source, Node::Unstored(id));
    if views::of(source).is_one_file() {
        plan.remove(source)?;
    } else if !source.is_data() {
        return Ok(Renamed::Copied);
    }
    Ok(Renamed::Moved)
}
