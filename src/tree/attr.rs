//! Attributes: kind, exact size, and the owner, mode and times that last until unmount.

use std::time::{Duration, SystemTime};

use super::loose::What;
use super::node::{Facet, Meta, Node};
use super::{Error, Ino, Newline, Result, Tree};
use crate::rdb::{Element, Kind};
use crate::store::{Body, Key, KeyId};
use crate::text::{entry, time};

/// The kernel is told whenever a cached attribute changes, so it may keep them for long.
const LONG: Duration = Duration::from_secs(3600);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FileKind {
    File,
    Dir,
    Symlink,
}

#[derive(Clone, Copy, Debug)]
pub struct Attr {
    pub ino: Ino,
    pub kind: FileKind,
    pub size: u64,
    pub mode: u32,
    pub uid: u32,
    pub gid: u32,
    pub links: u32,
    pub accessed: SystemTime,
    pub modified: SystemTime,
    pub changed: SystemTime,
    /// How long the kernel may keep the name and the attributes.
    pub ttl: Duration,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct AttrChange {
    pub mode: Option<u32>,
    pub uid: Option<u32>,
    pub gid: Option<u32>,
    pub size: Option<u64>,
    pub accessed: Option<SystemTime>,
    pub modified: Option<SystemTime>,
    /// The open file through which the size is set.
    pub handle: Option<u64>,
}

/// The part of the attributes that comes from the data.
#[derive(Clone, Copy)]
pub(super) struct Shape {
    pub kind: FileKind,
    /// `None` where finding it would be too much work for a listing.
    pub size: Option<u64>,
    pub expires: Option<i64>,
}

impl Shape {
    pub const DIR: Self = Self { kind: FileKind::Dir, size: Some(4096), expires: None };

    #[inline]
    pub fn of_facet(kind: Kind, facet: Facet) -> Self {
        match facet {
            Facet::Value if kind.is_collection() => Self::DIR,
            _ if facet.is_link() => Self { kind: FileKind::Symlink, ..Self::file(None) },
            _ => Self::file(None),
        }
    }

    pub fn file(size: Option<u64>) -> Self {
        Self { kind: FileKind::File, size, expires: None }
    }
}

impl Tree {
    /// What can be said of a key's facet without rendering it.
    pub(super) fn key_shape(&self, key: &Key, facet: Facet) -> Shape {
        let size = match &key.body {
            _ if facet != Facet::Value || self.options.newline == Newline::Text => None,
            Body::Text(text) => Some(text.size()),
            Body::Stored(value) if value.kind == Kind::String => Some(value.string_size),
            _ => None,
        };
        let shape = Shape::of_facet(key.kind(), facet);
        Shape { size: shape.size.or(size), expires: key.meta.expires, ..shape }
    }

    pub(super) fn element_shape(&self, element: &Element<'_>) -> Shape {
        let size = match &element.value {
            crate::rdb::Value::Text(text) => text.size() + u64::from(self.gains_newline(text)),
            other => entry::render(other).size(),
        };
        Shape { expires: element.expires, ..Shape::file(Some(size)) }
    }

    fn shape(&self, node: Node) -> Result<Shape> {
        Ok(match node {
            Node::Key(id, Facet::Element(element)) => self.element_shape(&*self.element(id, element)?),
            Node::Key(id, facet) => self.key_shape(&*self.key(id)?, facet),
            Node::Meta(Meta::Info | Meta::Status | Meta::Changes) | Node::Function(_) => Shape::file(None),
            Node::Loose(id) => match &self.loose.get(id).ok_or_else(Error::stale)?.what {
                What::File(text) => Shape::file(Some(text.size())),
                What::Pending(_) => Shape::file(Some(0)),
                What::Symlink(target) => Shape { kind: FileKind::Symlink, ..Shape::file(Some(target.len() as u64)) },
                What::Dir | What::Alias(_) => Shape::DIR,
            },
            _ => Shape::DIR,
        })
    }

    pub(super) fn kind_of(&self, node: Node) -> Result<FileKind> {
        self.shape(node).map(|shape| shape.kind)
    }

    pub(super) fn listed_shape(&self, node: Node) -> Shape {
        self.shape(node).unwrap_or(Shape::file(None))
    }

    pub(super) fn attr_of(&mut self, node: Node) -> Result<Attr> {
        let mut shape = self.shape(node)?;
        if shape.size.is_none() {
            shape.size = Some(match self.content(node) {
                Ok(content) => content.size(),
                Err(wait @ Error::NotYet(_)) => return Err(wait),
                Err(_) if matches!(node, Node::Function(_) | Node::Key(_, Facet::Expires)) => 0,
                // A damaged value can still be removed. It is not empty, so that a read reaches us and fails.
                Err(_) => 1,
            });
        }
        Ok(self.dress(node, shape))
    }

    /// Completes a shape.
    pub(super) fn dress(&mut self, node: Node, shape: Shape) -> Attr {
        let ino = self.inodes.number(node);
        let touched = self.inodes.touched.get(&ino).cloned().unwrap_or_default();
        let edited = match node {
            Node::Key(id, _) if node.is_derived() => self.edited_at(id).filter(|at| Some(*at) > touched.changed),
            Node::Meta(Meta::Status | Meta::Changes) => Some(SystemTime::now()),
            _ => None,
        };
        let modified = edited.or(touched.modified).unwrap_or(self.options.modified);
        let ttl = match shape.expires {
            _ if node.is_derived() || shape.size.is_none() => Duration::ZERO,
            // An expiry can also be set later, by another path.
            expires if self.options.hide_expired => Duration::from_millis(
                expires.map_or(1000, |ms| ms.saturating_sub(time::now_ms()).clamp(0, 1000) as u64),
            ),
            _ => LONG,
        };
        let is_removed =
            matches!(node, Node::Loose(id) if self.loose.get(id).is_some_and(|loose| loose.place.is_none()));
        Attr {
            ino,
            kind: shape.kind,
            size: self.files.draft_size(ino).or(shape.size).unwrap_or(0),
            mode: touched.mode.unwrap_or_else(|| self.default_mode(node, shape.kind)),
            uid: touched.uid.unwrap_or(self.options.owner.0),
            gid: touched.gid.unwrap_or(self.options.owner.1),
            links: u32::from(!is_removed),
            accessed: touched.accessed.unwrap_or(modified),
            modified,
            changed: edited.or(touched.changed).unwrap_or(modified),
            ttl,
        }
    }

    fn edited_at(&self, id: KeyId) -> Option<SystemTime> {
        self.edited_at.get(&id).copied()
    }

    fn default_mode(&self, node: Node, kind: FileKind) -> u32 {
        let is_writable = match node {
            Node::Key(_, facet) | Node::View(_, facet) => facet.is_writable(),
            Node::Meta(meta) => meta == Meta::Functions,
            Node::ByType(..) | Node::Branch(..) => false,
            _ => true,
        };
        let mode = self.options.mode & if is_writable { 0o666 } else { 0o444 };
        match kind {
            FileKind::File => mode,
            FileKind::Dir => mode | (mode & 0o444) >> 2,
            FileKind::Symlink => 0o777,
        }
    }

    pub fn getattr(&mut self, ino: Ino) -> Result<Attr> {
        self.attr_of(self.node(ino)?)
    }

    pub fn setattr(&mut self, ino: Ino, change: AttrChange) -> Result<Attr> {
        let node = self.node(ino)?;
        self.check_writable()?;
        if let Some(size) = change.size {
            self.truncate(ino, size, change.handle)?;
        }
        let touched = self.inodes.touched.entry(ino).or_default();
        touched.mode = change.mode.map(|mode| mode & 0o7777).or(touched.mode);
        touched.uid = change.uid.or(touched.uid);
        touched.gid = change.gid.or(touched.gid);
        touched.accessed = change.accessed.or(touched.accessed);
        touched.modified = change.modified.or(touched.modified);
        touched.changed = Some(SystemTime::now());
        // A truncation may have committed a new file, which then is another node.
        self.attr_of(self.inodes.node(ino).unwrap_or(node))
    }
}
