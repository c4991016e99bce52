//! Where a file's content goes in the store, whether the file exists or is only a name so far.

use super::heritage::Heritage;
use super::lookup::{STREAM_FILE, TYPE_FILE};
use super::loose::{Loose, What};
use super::node::{Facet, Meta, Node};
use super::{Error, Result, Tree};
use crate::rdb::{Kind, Name};
use crate::store::KeyId;
use crate::text::names::{self, Ident};

#[derive(Clone, Debug)]
pub enum Target {
    /// A key's own file, its `.json` or its `.dump`.
    Key {
        db: u32,
        name: Vec<u8>,
        facet: Facet,
    },
    Element(KeyId, Name<'static>),
    TypeFile(KeyId),
    StreamFile(KeyId),
    Expires(KeyId),
    Function(Vec<u8>),
}

fn read_only_view() -> Error {
    Error::refused(libc::EACCES, "this view is read-only")
}

impl Tree {
    /// Whether whatever is created under this name is scratch.
    pub(super) fn is_scratch_place(&self, dir: Node, name: &[u8]) -> Result<bool> {
        Ok(match dir {
            Node::Loose(_) => true,
            Node::Key(..) if name == TYPE_FILE.as_bytes() => false,
            Node::Key(id, _) if name == STREAM_FILE.as_bytes() => self.key(id)?.kind() != Kind::Stream,
            _ => names::is_scratch(name),
        })
    }

    fn full_name(&self, kind: Kind, name: &[u8]) -> Result<Name<'static>> {
        match names::parse_element(kind, name, self.options.pad) {
            Some(Ident::Whole(name)) => Ok(name),
            Some(Ident::Cut(digest)) => {
                let full = self.long_names.resolve(digest).filter(|full| names::file_name(full).as_bytes() == name);
                let why = "this is a cut name, and no mount has shown the full name that it stands for";
                full.map(|full| Name::Bytes(full.into())).ok_or_else(|| Error::invalid(why))
            }
            None => Err(Error::invalid(names::rule(kind, name, self.options.pad))),
        }
    }

    pub(super) fn key_name(&self, name: &[u8]) -> Result<Vec<u8>> {
        Ok(self.full_name(Kind::String, name)?.bytes().to_vec())
    }

    /// Fails if the name does not fit the directory.
    pub(super) fn target_in(&self, dir: Node, name: &[u8]) -> Result<Target> {
        match dir {
            Node::Db(db) => Ok(Target::Key { db, name: self.key_name(name)?, facet: Facet::Value }),
            Node::View(db, facet @ (Facet::Json | Facet::Dump)) => {
                Ok(Target::Key { db, name: self.key_name(name)?, facet })
            }
            Node::View(db, Facet::Expires) => {
                let key = self.stored_key(db, name)?;
                key.map(|key| Target::Expires(key.0))
                    .ok_or_else(|| Error::refused(libc::ENOENT, "there is no such key to expire"))
            }
            Node::Key(id, _) if name == TYPE_FILE.as_bytes() => Ok(Target::TypeFile(id)),
            Node::Key(id, _) if name == STREAM_FILE.as_bytes() => Ok(Target::StreamFile(id)),
            Node::Key(id, _) => Ok(Target::Element(id, self.full_name(self.key(id)?.kind(), name)?)),
            Node::Meta(Meta::Functions) => Ok(Target::Function(name.to_vec())),
            Node::Root => {
                Err(Error::invalid("the root holds only directories named db0, db1 and so on; keys go in those"))
            }
            _ => Err(read_only_view()),
        }
    }

    /// Where a draft of this node goes, and what it keeps. `None` for scratch.
    pub(super) fn target_of(&self, node: Node) -> Result<Option<(Target, Heritage)>> {
        let target = match node {
            Node::Loose(id) => {
                let loose = self.loose.get(id).ok_or_else(Error::stale)?;
                let (What::Pending(_), Some((dir, name))) = (&loose.what, &loose.place) else { return Ok(None) };
                return Ok(Some((self.target_in(*dir, name)?, loose.heritage.clone())));
            }
            Node::Key(id, facet @ (Facet::Value | Facet::Json | Facet::Dump)) => {
                let key = self.key(id)?;
                Target::Key { db: key.db, name: key.name.clone(), facet }
            }
            Node::Key(id, Facet::Element(element)) => Target::Element(id, self.element(id, element)?.name.clone()),
            Node::Key(id, Facet::TypeFile) => Target::TypeFile(id),
            Node::Key(id, Facet::StreamFile) => Target::StreamFile(id),
            Node::Key(id, Facet::Expires) => Target::Expires(id),
            Node::Function(name) => Target::Function(self.inodes.bytes_of(name).to_vec()),
            _ => return Err(read_only_view()),
        };
        Ok(Some((target, self.heritage_of(node)?)))
    }

    pub(super) fn heritage_of(&self, node: Node) -> Result<Heritage> {
        Ok(match node {
            Node::Key(id, Facet::Element(element)) => Heritage::of_element(&self.element(id, element)?),
            Node::Key(id, Facet::Value | Facet::Json | Facet::Dump) => Heritage::of_key(&self.key(id)?),
            Node::Loose(id) => match self.loose.get(id) {
                // Its key can still be edited through a view.
                Some(Loose { shadows: Some(stored), .. }) => self.heritage_of(*stored)?,
                loose => loose.map(|loose| loose.heritage.clone()).unwrap_or_default(),
            },
            _ => Heritage::default(),
        })
    }
}
