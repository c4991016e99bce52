//! Directory listings. Offsets are positions in the dump, so edits meanwhile make a listing neither skip nor repeat.

use std::sync::Arc;

use super::attr::Shape;
use super::branches::Trie;
use super::lookup::{STREAM_FILE, TYPE_FILE};
use super::node::{Facet, Meta, Node};
use super::{Attr, Error, FileKind, Ino, Result, Tree};
use crate::rdb::Kind;
use crate::snapshot::Filter;
use crate::store::KeyId;
use crate::store::order::{Cursor, Order};
use crate::text::names;
use std::ops::ControlFlow;

/// Offsets below this are of `.`, `..`, `.type` and `.stream`.
const STORED: u64 = 4;
/// Offsets from here on are of loose entries.
const LOOSE: u64 = 1 << 50;

pub struct Entry<'a> {
    pub name: &'a [u8],
    /// The offset from which the listing goes on after this entry.
    pub next: u64,
    pub ino: Ino,
    pub kind: FileKind,
    /// Present if attributes were asked for.
    pub attr: Option<Attr>,
}

/// What an open directory keeps from its first read to its last.
#[derive(Default)]
pub struct Listing {
    order: Option<Arc<Order>>,
    trie: Option<Arc<Trie>>,
}

/// Takes an entry, or returns false if there is no room for it.
type Sink<'s> = &'s mut dyn FnMut(Entry<'_>) -> bool;

struct Emitter<'s> {
    sink: Sink<'s>,
    with_attrs: bool,
    count: usize,
}

fn go_on(has_room: bool) -> ControlFlow<()> {
    if has_room { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
}

impl Emitter<'_> {
    #[inline]
    fn emit(&mut self, tree: &mut Tree, next: u64, name: &[u8], node: Node, mut shape: Shape) -> bool {
        if self.with_attrs && shape.size.is_none() && !node.is_derived() {
            shape.size = tree.content(node).ok().map(|content| content.size());
        }
        let attr = self.with_attrs.then(|| tree.dress(node, shape));
        let ino = attr.map_or_else(|| tree.inodes.number(node), |attr| attr.ino);
        let taken = (self.sink)(Entry { name, next, ino, kind: shape.kind, attr });
        self.count += usize::from(taken);
        taken
    }

    /// Emits those of a few entries that come after `from`. Returns whether all were taken.
    fn emit_all(&mut self, tree: &mut Tree, from: u64, entries: impl IntoIterator<Item = (u64, String, Node)>) -> bool {
        let mut later = entries.into_iter().filter(|entry| entry.0 > from);
        later.all(|(next, name, node)| self.emit(tree, next, name.as_bytes(), node, tree.listed_shape(node)))
    }
}

impl Tree {
    pub fn opendir(&mut self, ino: Ino) -> Result<u64> {
        self.node(ino).map(|_| self.files.new_handle())
    }

    pub fn releasedir(&mut self, handle: u64) {
        self.listings.remove(&handle);
    }

    /// Hands entries from an offset on to `sink` until it is full. No entry at all means the end.
    pub fn list(&mut self, ino: Ino, handle: u64, offset: u64, with_attrs: bool, sink: Sink<'_>) -> Result<()> {
        let dir = self.node(ino)?;
        let mut listing = self.listings.remove(&handle).filter(|_| offset > 0).unwrap_or_default();
        let mut emitter = Emitter { sink, with_attrs, count: 0 };
        let result = self.list_from(dir, &mut listing, offset, &mut emitter);
        if listing.order.is_some() || listing.trie.is_some() {
            self.listings.insert(handle, listing);
        }
        // What stopped this batch stops the next one before its first entry.
        if emitter.count > 0 { Ok(()) } else { result }
    }

    fn list_from(&mut self, dir: Node, listing: &mut Listing, offset: u64, out: &mut Emitter<'_>) -> Result<()> {
        if offset < STORED {
            let parent = self.place_of(dir).map_or(Node::Root, |place| place.0);
            let mut fixed = vec![(1, ".".to_owned(), dir), (2, "..".to_owned(), parent)];
            if let Node::Key(id, Facet::Value) = dir {
                fixed.push((3, TYPE_FILE.into(), Node::Key(id, Facet::TypeFile)));
                fixed.extend(
                    (self.key(id)?.kind() == Kind::Stream)
                        .then(|| (4, STREAM_FILE.into(), Node::Key(id, Facet::StreamFile))),
                );
            }
            fixed.retain(|entry| entry.0 <= 2 || self.is_shown(entry.2));
            if !out.emit_all(self, offset, fixed) {
                return Ok(());
            }
        }
        if offset < LOOSE && !self.list_stored(dir, listing, offset.saturating_sub(STORED), out)? {
            return Ok(());
        }
        for id in self.loose.children(dir, offset.saturating_sub(LOOSE)) {
            let name =
                self.loose.get(id).and_then(|loose| loose.place.clone()).map(|place| place.1).unwrap_or_default();
            let node = self.node_of_loose(id);
            if !out.emit(self, LOOSE + id + 1, &name, node, self.listed_shape(node)) {
                break;
            }
        }
        Ok(())
    }

    /// Returns whether it reached the end.
    fn list_stored(&mut self, dir: Node, listing: &mut Listing, from: u64, out: &mut Emitter<'_>) -> Result<bool> {
        let few: Vec<(String, Node)> = match dir {
            Node::Db(db) => return self.list_keys(db, Facet::Value, Filter::default(), from, out),
            Node::View(db, facet) => {
                return self.list_keys(db, facet, Filter { kind: None, expiring: facet == Facet::Expires }, from, out);
            }
            Node::ByType(db, kind @ Some(_)) => {
                return self.list_keys(db, Facet::TypeLink, Filter { kind, expiring: false }, from, out);
            }
            Node::Key(id, Facet::Value) => return self.list_elements(id, listing, from, out),
            Node::Branch(db, prefix) => {
                let trie = listing.trie.clone().map_or_else(|| self.trie(db), Ok)?;
                listing.trie = Some(trie.clone());
                return self.list_branch((db, prefix), &trie, from, &mut |tree, next, name, node| {
                    out.emit(tree, STORED + next, name.as_bytes(), node, tree.listed_shape(node))
                });
            }
            Node::Root => {
                // The dbs before any damage are listed; the error follows them.
                let ending = match self.data().snapshot.ending().map_err(Error::from) {
                    Err(wait @ Error::NotYet(_)) => return Err(wait),
                    ending => ending,
                };
                let dbs = &self.data().dbs() | &self.made_dbs;
                let dbs = dbs
                    .into_iter()
                    .filter(|db| self.has_db(*db))
                    .map(|db| (STORED + u64::from(db) + 1, format!("db{db}"), Node::Db(db)));
                let dbs: Vec<_> = dbs.collect();
                return if out.emit_all(self, STORED + from, dbs) { ending.map(|_| true) } else { Ok(false) };
            }
            Node::ByType(db, None) => Kind::ALL.map(|kind| (kind.name().into(), Node::ByType(db, Some(kind)))).into(),
            Node::Meta(Meta::Dir) => Meta::ENTRIES.map(|(name, meta)| (name.into(), Node::Meta(meta))).into(),
            Node::Meta(Meta::Functions) => {
                // Symbols keep their numbers when a library is removed, so they serve as offsets.
                let libraries = self.data().functions()?;
                let mut entries: Vec<_> =
                    libraries.iter().map(|library| (self.inodes.symbol(library.name()), library.name())).collect();
                entries.sort_unstable();
                let entry = |(symbol, name)| {
                    (STORED + u64::from(symbol) + 1, names::file_name(name).into(), Node::Function(symbol))
                };
                return Ok(out.emit_all(self, STORED + from, entries.into_iter().map(entry)));
            }
            _ => Vec::new(),
        };
        Ok(out.emit_all(self, STORED + from, (STORED + 1..).zip(few).map(|(next, (name, node))| (next, name, node))))
    }

    fn list_keys(&mut self, db: u32, facet: Facet, filter: Filter, from: u64, out: &mut Emitter<'_>) -> Result<bool> {
        let data = self.data().clone();
        let needs_keys = out.with_attrs || self.options.hide_expired;
        Ok(data
            .each_key(db, from, filter, |next, id, mut listed| {
                let (node, mut shape) = (Node::Key(id, facet), Shape::of_facet(listed.kind(), facet));
                if needs_keys {
                    let key = listed.key()?;
                    if self.is_hidden(&key)? {
                        return Ok(ControlFlow::Continue(()));
                    }
                    shape = self.key_shape(&key, facet);
                }
                self.long_names.note(listed.name());
                Ok(go_on(
                    !self.is_shown(node)
                        || out.emit(self, STORED + next, &names::file_name_bytes(listed.name()), node, shape),
                ))
            })?
            .is_continue())
    }

    fn list_elements(&mut self, id: KeyId, listing: &mut Listing, from: u64, out: &mut Emitter<'_>) -> Result<bool> {
        let key = self.key(id)?;
        let contents = self.data().contents(&key)?;
        let order = listing
            .order
            .clone()
            .map_or_else(|| contents.order().map(Arc::new), Ok)
            .map_err(|miss| miss.in_key(&key.name))?;
        listing.order = Some(order.clone());
        let mut cursor = order.cursor_at(from).unwrap_or(Cursor::default());
        contents.seek(&order, &mut cursor, from)?;
        let listed = contents.each_from(&order, &mut cursor, &mut |next, element_id, element| {
            let node = Node::Key(id, Facet::Element(element_id));
            if !self.is_shown(node) || self.is_expired(element.expires) {
                return Ok(ControlFlow::Continue(()));
            }
            self.long_names.note(element.name.bytes());
            let name = names::element_name(&element.name, self.options.pad);
            Ok(go_on(out.emit(self, STORED + next, name.as_bytes(), node, self.element_shape(element))))
        });
        Ok(listed.map_err(|miss| miss.in_key(&key.name))?.is_continue())
    }

    /// Whether a directory shows nothing but `.type` and `.stream`.
    pub(super) fn is_empty(&mut self, dir: Node) -> Result<bool> {
        let mut emitter = Emitter { sink: &mut |_| false, with_attrs: false, count: 0 };
        Ok(self.loose.children(dir, 0).is_empty() && self.list_stored(dir, &mut Listing::default(), 0, &mut emitter)?)
    }
}
