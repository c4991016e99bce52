//! From a directory and a name to a node, and from a node back to its path.

use super::loose::What;
use super::node::{Facet, Meta, Node};
use super::{Attr, Error, Ino, Result, Tree};
use crate::rdb::Kind;
use crate::store::dataset::Found;
use crate::store::{Key, KeyId};
use crate::text::{names, time};

pub(super) const TYPE_FILE: &str = ".type";
pub(super) const STREAM_FILE: &str = ".stream";

impl Tree {
    pub fn lookup(&mut self, dir: Ino, name: &[u8]) -> Result<Attr> {
        let node = self.child(self.node(dir)?, name)?.ok_or(Error::plain(libc::ENOENT))?;
        self.attr_of(node)
    }

    pub(super) fn is_expired(&self, expires: Option<i64>) -> bool {
        self.options.hide_expired && expires.is_some_and(|ms| ms <= time::now_ms())
    }

    /// Whether `-o expired=hide` hides the key. A hash goes with its last field.
    pub(super) fn is_hidden(&self, key: &Key) -> crate::snapshot::Answer<bool> {
        if !self.options.hide_expired || self.is_expired(key.meta.expires) {
            return Ok(self.options.hide_expired);
        }
        if !key.stored().is_some_and(|value| value.layout.has_element_expiries()) || !key.edits.is_empty() {
            return Ok(false);
        }
        Ok(self.is_expired(self.data().contents(key)?.whole()?.and_then(|whole| whole.last_expiry)))
    }

    pub(super) fn has_db(&self, db: u32) -> bool {
        self.made_dbs.contains(&db)
            || self.data().key_count(db) > 0
            || (self.data().had_keys(db) && !self.removed_dbs.contains(&db))
    }

    /// The key that a file name stands for, even if it is hidden.
    pub(super) fn stored_key(&self, db: u32, name: &[u8]) -> Result<Option<Found>> {
        let Some(ident) = names::parse(name) else { return Ok(None) };
        let found = self.data().find(db, &ident)?.filter(|(_, key)| names::file_name(&key.name).as_bytes() == name);
        Ok(found.inspect(|(_, key)| self.long_names.note(&key.name)))
    }

    pub(super) fn visible_key(&self, db: u32, name: &[u8]) -> Result<Option<Found>> {
        match self.stored_key(db, name)? {
            Some((_, key)) if self.is_hidden(&key)? => Ok(None),
            found => Ok(found),
        }
    }

    pub(super) fn child(&mut self, dir: Node, name: &[u8]) -> Result<Option<Node>> {
        if name.len() > names::NAME_MAX {
            return Err(Error::plain(libc::ENAMETOOLONG));
        }
        if let Some(id) = self.loose.find(dir, name) {
            return Ok(Some(self.node_of_loose(id)));
        }
        Ok(self.stored_child(dir, name)?.filter(|node| self.is_shown(*node)))
    }

    pub(super) fn node_of_loose(&self, id: super::node::LooseId) -> Node {
        match self.loose.get(id).map(|loose| &loose.what) {
            Some(What::Alias(key)) => Node::value(*key),
            _ => Node::Loose(id),
        }
    }

    /// Whether a stored node is listed under its own name.
    pub(super) fn is_shown(&self, node: Node) -> bool {
        self.loose.shadow_of(node).is_none() && !self.hidden.contains(&node)
    }

    fn stored_child(&mut self, dir: Node, name: &[u8]) -> Result<Option<Node>> {
        let facet_of = |tree: &Self, db: u32, facet: Facet, wanted: &dyn Fn(&Key) -> bool| {
            Ok(tree.visible_key(db, name)?.filter(|found| wanted(&found.1)).map(|found| Node::Key(found.0, facet)))
        };
        match (dir, name) {
            (Node::Root, b".rdbfs") => Ok(Some(Node::Meta(Meta::Dir))),
            (Node::Root, _) => {
                let Some(db) = names::parse_db(name) else { return Ok(None) };
                // Asked first, so that the scan cannot end between the two questions.
                let ending = self.data().snapshot.ending();
                if self.has_db(db) { Ok(Some(Node::Db(db))) } else { Ok(ending.map(|_| None)?) }
            }
            (Node::Db(db), b".by-type") => Ok(Some(Node::ByType(db, None))),
            (Node::Db(db), b".tree") => Ok(Some(Node::Branch(db, self.inodes.symbol(b"")))),
            (Node::Db(db), _) => match Facet::VIEWS.iter().find(|view| view.0.as_bytes() == name) {
                Some(view) => Ok(Some(Node::View(db, view.1))),
                None => facet_of(self, db, Facet::Value, &|_| true),
            },
            (Node::View(db, facet), _) => {
                facet_of(self, db, facet, &|key| facet != Facet::Expires || key.meta.expires.is_some())
            }
            (Node::ByType(db, None), _) => Ok(Kind::ALL
                .into_iter()
                .find(|kind| kind.name().as_bytes() == name)
                .map(|kind| Node::ByType(db, Some(kind)))),
            (Node::ByType(db, Some(kind)), _) => facet_of(self, db, Facet::TypeLink, &|key| key.kind() == kind),
            (Node::Branch(db, prefix), _) => self.branch_child(db, prefix, name),
            (Node::Meta(Meta::Dir), _) => {
                Ok(Meta::ENTRIES.iter().find(|entry| entry.0.as_bytes() == name).map(|entry| Node::Meta(entry.1)))
            }
            (Node::Meta(Meta::Functions), _) => {
                let libraries = self.data().functions()?;
                let library = libraries.iter().find(|library| names::file_name(library.name()).as_bytes() == name);
                Ok(library.map(|library| Node::Function(self.inodes.symbol(library.name()))))
            }
            (Node::Key(id, Facet::Value), _) => self.collection_child(id, name),
            _ => Ok(None),
        }
    }

    fn collection_child(&self, id: KeyId, name: &[u8]) -> Result<Option<Node>> {
        let key = self.key(id)?;
        if name == TYPE_FILE.as_bytes() {
            return Ok(Some(Node::Key(id, Facet::TypeFile)));
        }
        if name == STREAM_FILE.as_bytes() && key.kind() == Kind::Stream {
            return Ok(Some(Node::Key(id, Facet::StreamFile)));
        }
        let pad = self.options.pad;
        let Some(ident) = names::parse_element(key.kind(), name, pad) else { return Ok(None) };
        let found = self.data().contents(&key).map_err(Into::into).and_then(|contents| contents.find(&ident));
        let found = found.map_err(|miss| miss.in_key(&key.name))?.filter(|(_, element)| {
            self.long_names.note(element.name.bytes());
            !self.is_expired(element.expires) && names::element_name(&element.name, pad).as_bytes() == name
        });
        Ok(found.map(|found| Node::Key(id, Facet::Element(found.0))))
    }

    /// A node's directory and name; `None` for the root and for what is gone.
    pub(super) fn place_of(&self, node: Node) -> Option<(Node, String)> {
        let view_name = |facet: Facet| Facet::VIEWS.iter().find(|view| view.1 == facet).map(|view| view.0.to_owned());
        Some(match node {
            Node::Root => return None,
            Node::Db(db) => (Node::Root, format!("db{db}")),
            Node::View(db, facet) => (Node::Db(db), view_name(facet)?),
            Node::ByType(db, None) => (Node::Db(db), ".by-type".into()),
            Node::ByType(db, Some(kind)) => (Node::ByType(db, None), kind.name().into()),
            Node::Branch(db, _) => (Node::Db(db), ".tree".into()),
            Node::Meta(Meta::Dir) => (Node::Root, ".rdbfs".into()),
            Node::Meta(meta) => (Node::Meta(Meta::Dir), Meta::ENTRIES.iter().find(|entry| entry.1 == meta)?.0.into()),
            Node::Function(name) => (Node::Meta(Meta::Functions), names::file_name(&self.inodes.bytes_of(name)).into()),
            Node::Loose(id) => {
                self.loose.get(id)?.place.as_ref().map(|(dir, name)| (*dir, String::from_utf8_lossy(name).into()))?
            }
            Node::Key(id, Facet::TypeFile) => (Node::value(id), TYPE_FILE.into()),
            Node::Key(id, Facet::StreamFile) => (Node::value(id), STREAM_FILE.into()),
            Node::Key(id, Facet::Element(element)) => {
                (Node::value(id), names::element_name(&self.element(id, element).ok()?.name, self.options.pad).into())
            }
            Node::Key(_, Facet::Value) if self.loose.shadow_of(node).is_some() => {
                return self.place_of(Node::Loose(self.loose.shadow_of(node)?));
            }
            Node::Key(id, facet) => {
                let key = self.key(id).ok()?;
                let dir = if view_name(facet).is_some() { Node::View(key.db, facet) } else { Node::Db(key.db) };
                (dir, names::file_name(&key.name).into())
            }
        })
    }

    /// The path below the mount point, for messages.
    pub(super) fn path_of(&self, node: Node) -> String {
        self.place_of(node).map(|(dir, name)| self.path_in(dir, name.as_bytes())).unwrap_or_default()
    }

    pub(super) fn path_in(&self, dir: Node, name: &[u8]) -> String {
        let mut parts = vec![String::from_utf8_lossy(name).into_owned()];
        parts.extend(std::iter::successors(self.place_of(dir), |place| self.place_of(place.0)).map(|place| place.1));
        parts.reverse();
        parts.join("/")
    }
}
