//! Derives inodes, times and the kernel's invalidations from a committed plan. Nothing here can fail or read the dump.

use std::collections::HashSet;
use std::ops::RangeInclusive;
use std::time::SystemTime;

use super::{Ino, Moves, Namespace, Unstored, UnstoredEntries, UnstoredKind};
use crate::rdb::Text;
use crate::store::changes::{self, ElementChange, KeyChange};
use crate::store::{Committed, DETACHED, KeyBody, KeyId, OverlayKey};
use crate::text::{entry, names};
use crate::tree::node::{Facet, Node, UnstoredId};

#[derive(Default)]
pub(crate) struct Stale {
    pub(crate) inodes: Vec<Ino>,
    pub(crate) names: Vec<(Ino, Vec<u8>)>,
    /// The inodes whose content was changed through another path.
    pub(crate) rewritten: Vec<Ino>,
    /// Those of them whose content the kernel caches.
    pub(crate) contents: Vec<Ino>,
}

struct Reconciler<'n> {
    namespace: &'n mut Namespace,
    /// The entries before the plan.
    before: UnstoredEntries,
    /// The nodes whose change the kernel already knows about, because the call went through them.
    foreseen: HashSet<Node>,
    stale: Stale,
}

/// Whether an element's file has the same content after a change, as far as we can tell without reading the dump.
fn reads_the_same(change: &ElementChange) -> bool {
    let (Some(before), Some(after)) = (&change.before, &change.after) else { return false };
    entry::render(&before.value).is_plainly_same(&entry::render(&after.value))
}

impl Namespace {
    pub(crate) fn reconcile(&mut self, entries: UnstoredEntries, moves: Moves, committed: &Committed) -> Stale {
        if committed.changed_functions {
            self.attributes.functions_edited = Some(SystemTime::now());
        }
        let before = std::mem::replace(&mut self.entries, entries);
        let mut foreseen: HashSet<Node> = moves.addressed.iter().copied().collect();
        foreseen.extend(moves.carried.iter().flat_map(|(from, to)| [*from, *to]));
        foreseen.extend(moves.unlinked.iter().map(|(node, _)| *node));
        let mut reconciler = Reconciler { namespace: self, before, foreseen, stale: Stale::default() };

        // Detach the carried inodes first, so that removing their old nodes does not remove them.
        let mut carried = Vec::new();
        for (from, to) in moves.carried {
            if let Some(ino) = reconciler.namespace.inodes.get_mut().detach(from) {
                carried.push((ino, to));
            }
        }
        for (node, content) in moves.unlinked {
            reconciler.orphan(node, content);
        }
        reconciler.follow_entries();
        for change in &committed.changes {
            reconciler.follow_key(change);
        }
        for (ino, node) in carried {
            reconciler.land(ino, node);
        }
        for node in moves.addressed {
            reconciler.stale.inodes.extend(reconciler.namespace.known(node));
        }
        reconciler.stale.inodes.dedup();
        reconciler.stale
    }
}

impl Reconciler<'_> {
    /// Keeps the inode of a removed or replaced file alive without a name, until the kernel forgets it.
    fn orphan(&mut self, node: Node, content: Option<Text<'static>>) {
        let Some(content) = content else { return self.end(node) };
        if let Some(ino) = self.namespace.inodes.get_mut().detach(node) {
            let orphan = self.namespace.entries.add(Unstored::new(None, UnstoredKind::File(content)));
            self.namespace.inodes.get_mut().bind(ino, Node::Unstored(orphan));
        }
    }

    fn land(&mut self, ino: Ino, node: Node) {
        self.end(node);
        self.namespace.inodes.get_mut().bind(ino, node);
        // All untouched files have the dump's time, so a copying tool needs a new time to see that the file has
        // changed.
        if self.namespace.attributes.get(ino).is_none_or(|overrides| overrides.modified.is_none()) {
            self.namespace.attributes.touch(ino);
        }
        self.stale.inodes.push(ino);
    }

    fn end(&mut self, node: Node) {
        if let Some(ino) = self.namespace.inodes.get_mut().detach(node) {
            self.namespace.attributes.forget(ino);
            self.stale.inodes.push(ino);
        }
    }

    fn end_name(&mut self, dir: Node, name: &[u8]) {
        if let Some(dir) = self.namespace.known(dir) {
            self.stale.names.push((dir, name.to_vec()));
        }
    }

    /// Records that a file's content or a directory's list of names has changed.
    fn touch(&mut self, node: Node) -> Ino {
        let ino = self.namespace.number(node);
        self.namespace.attributes.touch(ino);
        self.stale.inodes.push(ino);
        ino
    }

    fn touch_db(&mut self, db: u32) {
        if db != DETACHED {
            self.touch(Node::Db(db));
        }
    }

    fn rewrite(&mut self, file: Node) {
        if !self.foreseen.contains(&file) {
            let ino = self.touch(file);
            self.namespace.attributes.edit(ino).is_rewritten = true;
            self.stale.rewritten.push(ino);
            self.stale.contents.push(ino);
        }
    }

    /// Records that a view's content has changed. The kernel caches none of it, but it may have an open draft.
    fn outdate(&mut self, view: Node) {
        if !self.foreseen.contains(&view) {
            self.stale.rewritten.extend(self.namespace.known(view));
        }
    }

    fn outdate_views(&mut self, id: KeyId, before: &OverlayKey, after: &OverlayKey) {
        let has_same_value = before.body.is(&after.body) && before.edits.slots.ptr_eq(&after.edits.slots);
        if !has_same_value {
            self.outdate(Node::Key(id, Facet::Decoded));
            self.outdate(Node::Key(id, Facet::Dump));
        }
        if !has_same_value || before.meta != after.meta {
            self.outdate(Node::Key(id, Facet::Json));
        }
    }

    fn follow_entries(&mut self) {
        let (before, after) = (self.before.clone(), self.namespace.entries.clone());
        for (id, old, new) in before.changes_to(&after) {
            let [old_place, new_place] = [old, new].map(|unstored| unstored.and_then(|it| it.place.as_ref()));
            if old_place != new_place {
                for (dir, _) in old_place.into_iter().chain(new_place) {
                    if !self.foreseen.contains(dir) {
                        self.touch(*dir);
                    }
                }
            }
            // A file that shows again has left its inode, and with it its time, to its backup. So it needs a new time.
            if let Some(stored) = old.and_then(|it| it.shadows)
                && stored.is_data()
                && after.shadow_of(stored).is_none()
                && !self.foreseen.contains(&stored)
            {
                self.touch(stored);
            }
            let node = before.node_of(id);
            if new.is_none() && !self.foreseen.contains(&node) {
                self.end(node);
                // A directory may get the name next, and the kernel would still take it for this file.
                if let Some((dir, name)) = old_place {
                    self.end_name(*dir, name);
                }
            }
        }
        if before.made_dbs.len() != after.made_dbs.len() || before.removed_dbs.len() != after.removed_dbs.len() {
            self.touch(Node::Root);
        }
    }

    fn follow_key(&mut self, change: &KeyChange) {
        let id = change.id;
        match (&change.before, &change.after) {
            (Some(before), Some(after)) => self.follow_edit(id, before, after),
            (Some(gone), None) => {
                self.end_value(id, gone, Node::all_of_key(id));
                self.namespace.attributes.forget_key(id);
                self.touch_db(gone.db);
            }
            (None, Some(new)) => {
                self.namespace.attributes.note_replaced(id);
                self.touch_db(new.db);
            }
            (None, None) => {}
        }
    }

    fn follow_edit(&mut self, id: KeyId, before: &OverlayKey, after: &OverlayKey) {
        let value = Node::value(id);
        let has_moved = !before.has_place_of(after);
        let is_file = !before.kind().is_collection() && !after.kind().is_collection();
        let is_same_body = before.body.is(&after.body);
        // A new directory keeps its files when it is given a type.
        let is_converted =
            !is_same_body && matches!((&before.body, &after.body), (KeyBody::Empty(_), KeyBody::Empty(_)));
        let has_moved_unseen = has_moved && after.db != DETACHED && !self.foreseen.contains(&value);

        self.namespace.attributes.note_edited(id);
        self.outdate_views(id, before, after);
        if has_moved {
            self.touch_db(before.db);
            self.touch_db(after.db);
        }
        if has_moved_unseen || !(is_file || is_same_body || is_converted) {
            self.end_value(id, before, Node::all_of_value(id));
            self.namespace.attributes.note_replaced(id);
        } else if !is_file {
            self.follow_elements(id, before, after, is_converted);
        } else if has_moved {
            self.namespace.attributes.note_replaced(id);
        } else if !is_same_body {
            self.rewrite(value);
        }
    }

    /// Follows the edits inside a collection. The directory keeps its inode, so that a shell inside it keeps working.
    fn follow_elements(&mut self, id: KeyId, before: &OverlayKey, after: &OverlayKey, is_converted: bool) {
        let mut has_other_names = false;
        for change in changes::elements_between(&before.edits, &after.edits) {
            let node = Node::element(id, change.id);
            has_other_names |= change.before.is_none() || change.after.is_none();
            if change.after.is_none() {
                self.namespace.entries.unshadow(node);
                self.namespace.entries.dropped_newlines.remove(&node);
                self.end(node);
            } else if !reads_the_same(&change) {
                self.rewrite(node);
                self.outdate(Node::Key(id, Facet::DecodedElement(change.id)));
            } else if is_converted {
                // Do not touch the file: a copying tool may have set its times before it wrote `.type`.
                self.stale.inodes.extend(self.namespace.known(node));
            } else if !self.foreseen.contains(&node) {
                // Only the element's expiry has changed.
                self.touch(node);
            }
        }
        if has_other_names {
            self.touch(Node::value(id));
        }
        if is_converted {
            self.rewrite(Node::Key(id, Facet::TypeFile));
        }
    }

    /// Removes a range of a key's nodes, which must include its whole value, with their scratch files and other
    /// records.
    fn end_value(&mut self, id: KeyId, old: &OverlayKey, nodes: RangeInclusive<Node>) {
        let (value, before) = (Node::value(id), self.before.clone());
        if !self.foreseen.contains(&value) {
            match before.shadow_of(value).and_then(|alias| before.get(alias)?.place.as_ref()) {
                Some((dir, name)) if old.kind().is_collection() => self.end_name(*dir, name),
                Some(_) => {}
                None => self.end_name(Node::Db(old.db), &names::file_name_bytes(&old.name)),
            }
        }
        for node in self.namespace.entries.shadowed(nodes.clone()) {
            self.namespace.entries.unshadow(node);
        }
        for node in before.hidden.range(nodes.clone()) {
            self.namespace.entries.hidden.remove(node);
        }
        for (node, _) in before.dropped_newlines.range(nodes.clone()) {
            self.namespace.entries.dropped_newlines.remove(node);
        }
        for (child, _) in before.children(value, 0).chain(before.children(Node::Key(id, Facet::DecodedDir), 0)) {
            self.discard(child);
        }
        for ino in self.namespace.inodes.get_mut().detach_key(id, nodes) {
            self.namespace.attributes.forget(ino);
            self.stale.inodes.push(ino);
        }
    }

    fn discard(&mut self, id: UnstoredId) {
        let mut doomed = vec![id];
        while let Some(id) = doomed.pop() {
            doomed.extend(self.namespace.entries.children(Node::Unstored(id), 0).map(|(child, _)| child));
            self.namespace.entries.remove(id);
            self.end(Node::Unstored(id));
        }
    }
}
