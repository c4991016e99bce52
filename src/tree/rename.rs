//! Renaming: moving a key, or writing one file's content under another name.

use super::heritage::Heritage;
use super::lookup::{STREAM_FILE, TYPE_FILE};
use super::loose::{Loose, What};
use super::node::{Facet, LooseId, Node};
use super::target::Target;
use super::{Caller, Error, FileKind, Ino, Result, Tree};
use crate::rdb::Kind;
use crate::store::{Edit, KeyId};
use crate::text::names;
use crate::text::scalar::parse_kind;

/// One rename, resolved.
struct Move<'a> {
    caller: Caller,
    source: Node,
    ino: Ino,
    dir: Node,
    name: &'a [u8],
    /// What has the new name now.
    victim: Option<Node>,
}

impl Tree {
    pub fn rename(&mut self, caller: Caller, from: (Ino, &[u8]), to: (Ino, &[u8]), may_replace: bool) -> Result<()> {
        let (from_dir, dir, name) = (self.node(from.0)?, self.node(to.0)?, to.1);
        let mut attempt = || {
            self.check_writable()?;
            let source = self.child(from_dir, from.1)?.ok_or(Error::plain(libc::ENOENT))?;
            let victim = self.child(dir, name)?;
            if victim.is_some() && !may_replace {
                return Err(Error::plain(libc::EEXIST));
            }
            if victim == Some(source) {
                return Ok(());
            }
            let kind = self.kind_of(source)?;
            victim.map_or(Ok(()), |victim| self.check_removable(victim, kind == FileKind::Dir))?;
            let departing = self.heritage_of(source)?;
            let rename = Move { caller, source, ino: self.inodes.number(source), dir, name, victim };
            self.carry_out(&rename, kind)?;
            if departing.exists && kind == FileKind::File {
                self.departures.note(from_dir, from.1, caller.pid, departing);
            }
            self.stale.push(rename.ino);
            Ok(())
        };
        attempt().map_err(|error: Error| error.at(|| self.path_in(dir, name)))?;
        self.inodes.touch(from.0);
        self.inodes.touch(to.0);
        Ok(())
    }

    fn carry_out(&mut self, rename: &Move<'_>, kind: FileKind) -> Result<()> {
        match rename.source {
            Node::Key(_, facet) if facet.is_writable() => {}
            Node::Loose(_) | Node::Function(_) => {}
            Node::Db(_) => {
                return Err(Error::refused(
                    libc::EPERM,
                    "a db cannot be renamed; move its keys, or use `rdbfs convert --move-db`",
                ));
            }
            _ => return Err(Error::refused(libc::EACCES, "this view is read-only")),
        }
        if self.is_scratch_place(rename.dir, rename.name)? {
            return self.rename_to_scratch(rename, kind);
        }
        match (rename.source, rename.dir, kind) {
            (Node::Key(id, Facet::Value), Node::Db(db), _)
                if kind == FileKind::Dir || !self.is_replacement(rename)? =>
            {
                self.move_key(rename, id, db)
            }
            (Node::Loose(id), Node::Db(db), FileKind::Dir) => self.adopt_directory(rename, id, db),
            (_, _, FileKind::File) => self.rewrite(rename),
            _ => Err(Error::refused(libc::EPERM, "only a db can hold directories, and no dump can hold a symlink")),
        }
    }

    fn is_new(&self, ino: Ino) -> bool {
        self.inodes.touched.get(&ino).is_some_and(|touched| touched.is_new)
    }

    /// What a new file gets from the name that it takes.
    fn inheritance(&self, rename: &Move<'_>) -> Result<Heritage> {
        let departed = || Ok(self.departures.heritage(rename.dir, rename.name, rename.caller.pid));
        rename.victim.map_or_else(departed, |victim| self.heritage_of(victim))
    }

    /// Whether this is a new file that replaces another, which is an edit of that one.
    fn is_replacement(&self, rename: &Move<'_>) -> Result<bool> {
        Ok(self.is_new(rename.ino) && self.inheritance(rename)?.exists)
    }

    /// Ends a victim that the store edit has already replaced.
    fn replace_victim(&mut self, victim: Option<Node>, content: Option<crate::rdb::Text<'static>>) {
        victim.inspect(|victim| self.orphan(*victim, content));
        if let Some(Node::Loose(id)) = victim {
            self.loose.remove(id);
        }
    }

    fn move_key(&mut self, rename: &Move<'_>, id: KeyId, db: u32) -> Result<()> {
        let (name, last) = (self.key_name(rename.name)?, rename.victim.and_then(|victim| self.last_content(victim)));
        let is_own_name = self.key(id).is_ok_and(|key| key.db == db && key.name == name);
        let replaced = self.atomically(|tree, outcomes| {
            if is_own_name {
                return Ok(None);
            }
            let replaced = tree.make_way(db, &name, outcomes)?;
            tree.stage(Edit::Move { id, db, name }, outcomes).map(|_| replaced)
        })?;
        self.replace_victim(rename.victim, last);
        replaced.inspect(|replaced| self.retire_key(replaced.0, true));
        self.loose.shadow_of(rename.source).map(|alias| self.loose.remove(alias));
        Ok(())
    }

    /// Writes the source's content under the new name, and removes the source.
    fn rewrite(&mut self, rename: &Move<'_>) -> Result<()> {
        let Move { source, ino, victim, .. } = *rename;
        let (target, content) = (self.target_in(rename.dir, rename.name)?, self.current_content(ino)?);
        let (own, is_new) = (self.heritage_of(source)?, self.is_new(ino));
        let heritage = match is_new && (self.is_replacement(rename)? || !own.exists) {
            true => own.over(self.inheritance(rename)?),
            // Its bytes stay exactly as they are.
            false => Heritage { old_text: None, is_copy: true, ..own },
        };
        let last = victim.and_then(|victim| self.last_content(victim));
        // Renaming a view's file, as for a backup, must not cost the key; a temporary key made through it goes.
        let removes_source = is_new || !source.is_derived();
        let is_homecoming =
            self.stored_behind(source).is_some_and(|stored| stored != source && self.is_at(stored, &target));
        let written = self.atomically(|tree, outcomes| {
            if removes_source && !is_homecoming {
                tree.stage_removal(source, outcomes)?;
            }
            tree.stage_write(&target, content, &heritage, outcomes)
        })?;
        self.replace_victim(victim, last);
        if let (Node::Loose(id), true) = (source, is_homecoming) {
            self.loose.update(id, |loose| loose.shadows = None);
        }
        // The inode is held aside, so that settling the source does not end it.
        let aside = self.loose.add(Loose::new(None, What::Dir));
        self.inodes.rebind(ino, Node::Loose(aside));
        if removes_source {
            self.settle_removal(source);
        }
        self.settle(&written, false);
        if written.node.is_derived() {
            // The kernel keeps the source's long-lived name, which no view may have; a dead inode makes it ask again.
            self.files.mark_committed(ino);
            self.inodes.release(Node::Loose(aside));
        } else {
            self.stale.extend(self.inodes.rebind(ino, written.node));
        }
        self.loose.remove(aside);
        self.inodes.touched.entry(ino).and_modify(|touched| touched.is_new &= !heritage.exists);
        if !removes_source {
            self.notices.warn(format!(
                "{} was copied, not moved: a rename inside a view leaves the source; move the key itself",
                self.path_of(source)
            ));
        }
        Ok(())
    }

    /// Whether a stored node is the one that a target names.
    fn is_at(&self, node: Node, target: &Target) -> bool {
        match (node, target) {
            (Node::Key(id, Facet::Value), Target::Key { db, name, .. }) => {
                self.key(id).is_ok_and(|key| key.db == *db && key.name == *name)
            }
            (Node::Key(id, Facet::Element(element)), Target::Element(key, name)) => {
                id == *key && self.element(id, element).is_ok_and(|element| element.name == *name)
            }
            _ => false,
        }
    }

    fn rename_to_scratch(&mut self, rename: &Move<'_>, kind: FileKind) -> Result<()> {
        let Move { source, ino, victim, .. } = *rename;
        let place = Some((rename.dir, rename.name.to_vec()));
        let content = if kind == FileKind::File { self.content(source)? } else { crate::rdb::Text::default() };
        let (heritage, last) = (self.heritage_of(source)?, victim.and_then(|victim| self.last_content(victim)));
        if let (Some(edited @ Node::Loose(id)), FileKind::File, true) = (victim, kind, self.is_new(ino)) {
            // Replacing is editing here too: the scratch file keeps what it stands for, and the temporary key goes.
            self.atomically(|tree, outcomes| tree.stage_removal(source, outcomes))?;
            self.orphan(edited, last);
            self.inodes.rebind(ino, edited);
            self.inodes.touched.entry(ino).or_default().is_new &=
                self.loose.get(id).is_some_and(|loose| loose.shadows.is_none());
            self.settle_removal(source);
            self.loose.update(id, |loose| loose.what = What::File(content));
            return Ok(());
        }
        if let Some(victim) = victim {
            self.atomically(|tree, outcomes| tree.stage_removal(victim, outcomes))?;
            self.orphan(victim, last);
            self.settle_removal(victim);
        }
        let existing = if let Node::Loose(id) = source { Some(id) } else { self.loose.shadow_of(source) };
        if let Some(id) = existing {
            self.loose.update(id, |loose| {
                loose.place = place;
                if matches!(loose.what, What::Pending(_)) {
                    loose.what = What::File(content);
                }
            });
        } else if let (Node::Key(id, _), FileKind::Dir) = (source, kind) {
            self.loose.add(Loose { place, what: What::Alias(id), heritage, shadows: Some(source) });
        } else {
            let is_data = matches!(source, Node::Key(_, Facet::Value | Facet::Element(_)));
            let id = self.loose.add(Loose {
                place,
                what: What::File(content),
                heritage,
                shadows: is_data.then_some(source),
            });
            self.inodes.rebind(ino, Node::Loose(id));
            if matches!(source, Node::Key(_, Facet::TypeFile | Facet::StreamFile)) {
                self.settle_removal(source);
            }
        }
        Ok(())
    }

    /// Makes a scratch directory a collection.
    fn adopt_directory(&mut self, rename: &Move<'_>, dir: LooseId, db: u32) -> Result<()> {
        let name_of = |tree: &Self, id: LooseId| {
            tree.loose.get(id).and_then(|loose| loose.place.clone()).map(|place| place.1).unwrap_or_default()
        };
        let mut children: Vec<(LooseId, Vec<u8>)> =
            self.loose.children(rename.source, 0).into_iter().map(|id| (id, name_of(self, id))).collect();
        // The type comes first, and a stream's description after its entries.
        children.sort_by_key(|(_, name)| (name != TYPE_FILE.as_bytes(), name.starts_with(b".")));
        let meta = self.heritage_of(rename.source)?.meta;
        let is_stream = self.loose.find(rename.source, TYPE_FILE.as_bytes()).is_some_and(|id| {
            self.content(Node::Loose(id)).is_ok_and(|text| {
                text.held().is_some_and(|text| parse_kind(text).is_ok_and(|kind| kind == Kind::Stream))
            })
        });
        let is_data = |name: &[u8]| {
            !names::is_scratch(name) || name == TYPE_FILE.as_bytes() || (is_stream && name == STREAM_FILE.as_bytes())
        };
        let mut files = Vec::new();
        for (child, name) in children.iter().filter(|child| is_data(&child.1)) {
            let node = self.node_of_loose(*child);
            if self.kind_of(node)? != FileKind::File {
                return Err(Error::refused(libc::EPERM, "a collection can hold only files"));
            }
            files.push((
                node,
                name,
                self.content(node)?,
                Heritage { old_text: None, is_copy: true, ..self.heritage_of(node)? },
            ));
        }
        let (id, stored) = self.atomically(|tree, outcomes| {
            // What the files were renamed from goes first, as it may be in the key that is about to be replaced.
            files.iter().try_for_each(|file| tree.stage_removal(file.0, outcomes))?;
            let (id, mut stored) = (tree.stage_collection(db, rename.name, meta, outcomes)?, Vec::new());
            for (_, name, content, heritage) in &files {
                let target = tree.target_in(Node::value(id), name)?;
                stored.push(tree.stage_write(&target, content.clone(), heritage, outcomes)?.node);
            }
            Ok((id, stored))
        })?;
        let inos: Vec<Ino> = files.iter().map(|file| self.inodes.number(file.0)).collect();
        files.iter().for_each(|file| self.settle_removal(file.0));
        self.retire_key(id, false);
        for (ino, node) in inos.into_iter().zip(stored) {
            self.inodes.rebind(ino, node);
            self.stale.push(ino);
        }
        for (child, name) in children {
            self.loose.update(child, |loose| loose.place = Some((Node::value(id), name)));
        }
        self.inodes.rebind(rename.ino, Node::value(id));
        self.loose.remove(dir);
        Ok(())
    }
}
