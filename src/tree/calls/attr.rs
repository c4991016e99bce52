//! Lookups and attributes: a file's type and exact size, and its owner, mode and times, which last until unmount.

use std::time::{Duration, SystemTime};

use crate::text::time;
use crate::tree::budget::Allowance;
use crate::tree::namespace::{Attributes, Overrides};
use crate::tree::node::{ControlFile, Node, Shape};
use crate::tree::{Call, Cause, Error, FileKind, Ino, Result, Tree, views};

/// How long the kernel may cache attributes. That can be long, because we tell it whenever they change.
const LONG: Duration = Duration::from_secs(3600);

#[derive(Clone, Copy, Debug)]
pub struct Attr {
    pub ino: Ino,
    pub kind: FileKind,
    pub size: u64,
    pub(crate) mode: u32,
    pub(crate) uid: u32,
    pub(crate) gid: u32,
    pub(crate) links: u32,
    pub(crate) accessed: SystemTime,
    pub modified: SystemTime,
    pub(crate) changed: SystemTime,
    /// How long the kernel may keep the name and the attributes.
    pub(crate) ttl: Duration,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct AttrChange {
    pub mode: Option<u32>,
    pub uid: Option<u32>,
    pub gid: Option<u32>,
    pub size: Option<u64>,
    pub accessed: Option<SystemTime>,
    pub modified: Option<SystemTime>,
    /// Whether `modified` is a time that the caller chose, as opposed to the current time.
    pub has_chosen_time: bool,
    /// The open file through which the size is set.
    pub handle: Option<u64>,
}

/// A file never has the set-user-ID or the set-group-ID bit, so a write has none to clear.
fn without_privileges(mode: u32, kind: FileKind) -> u32 {
    if kind == FileKind::Dir { mode } else { mode & !(libc::S_ISUID | libc::S_ISGID) }
}

impl Tree {
    pub fn lookup(&self, call: &Call, dir: Ino, name: &[u8]) -> Result<Attr> {
        let node = self.scene(call).child(self.node(dir)?, name)?.ok_or(Cause::NotFound)?;
        Ok(self.build_attr(node, self.sized_shape(call, node)?))
    }

    pub fn getattr(&self, call: &Call, ino: Ino) -> Result<Attr> {
        let node = self.node(ino)?;
        Ok(self.build_attr(node, self.sized_shape(call, node)?))
    }

    pub fn setattr(&mut self, call: &Call, ino: Ino, change: AttrChange) -> Result<Attr> {
        let node = self.node(ino)?;
        self.check_writable().map_err(|error| error.at(|| self.scene(call).path_of(node)))?;
        if change.has_chosen_time && self.drafts.shown(ino).is_none() {
            self.restore_newline_of_copy(call, ino).map_err(|error| error.at(|| self.path(call, ino)))?;
        }
        let mut shape = self.sized_shape(call, node)?;
        if let Some(size) = change.size {
            self.truncate(call, ino, size, change.handle)?;
            // The truncation may have committed a new file, which is then another node. Do not wait here: that would
            // repeat it.
            let now = self.node(ino).and_then(|node| self.sized_shape(call, node));
            shape = now.unwrap_or(Shape { size: None, ..shape });
        } else if self.namespace.attributes.get(ino).is_none() {
            self.make_room(call, Allowance::Reserve, Attributes::INODE_BYTES)?;
        }
        let overrides = self.namespace.attributes.edit(ino);
        overrides.mode = change.mode.map(|mode| mode & 0o7777).or(overrides.mode);
        overrides.uid = change.uid.or(overrides.uid);
        overrides.gid = change.gid.or(overrides.gid);
        overrides.accessed = change.accessed.or(overrides.accessed);
        overrides.modified = change.modified.or(overrides.modified);
        overrides.has_copied_time |= change.has_chosen_time;
        overrides.changed = Some(SystemTime::now());
        Ok(self.build_attr(self.node(ino).unwrap_or(node), shape))
    }

    pub(crate) fn readlink(&self, call: &Call, ino: Ino) -> Result<Vec<u8>> {
        Ok(self.scene(call).content(self.node(ino)?)?.load()?.into_owned())
    }

    /// Handles the kernel's notice that it has dropped an inode.
    pub(crate) fn forget(&mut self, ino: Ino) {
        if self.drafts.writers_of(ino) == 0 {
            self.namespace.forget(ino);
        }
    }

    /// The path of an inode below the mount point.
    pub(crate) fn path(&self, call: &Call, ino: Ino) -> String {
        self.node(ino).map(|node| self.scene(call).path_of(node)).unwrap_or_default()
    }

    fn sized_shape(&self, call: &Call, node: Node) -> Result<Shape> {
        let scene = self.scene(call);
        let shape = scene.shape(node)?;
        if shape.size.is_some() {
            return Ok(shape);
        }
        match scene.current_content(node) {
            Ok(content) => Ok(shape.sized(content.size())),
            Err(wait @ Error::NotYet(_)) => Err(wait),
            // This is a library that was removed while it was open.
            Err(_) if matches!(node, Node::Function(_)) => Ok(shape.sized(0)),
            // Succeed, so that a damaged value can be removed. Its size is not 0, so that a read reaches us and fails.
            Err(_) => Ok(shape.sized(1)),
        }
    }

    pub(super) fn build_attr(&self, node: Node, shape: Shape) -> Attr {
        let ino = self.namespace.number(node);
        let own = self.namespace.attributes.get(ino).cloned().unwrap_or_default();
        let (modified, changed) = self.times(node, &own);
        let is_removed =
            matches!(node, Node::Unstored(id) if self.namespace.entries.get(id).is_some_and(|it| it.place.is_none()));
        let size = self.drafts.shown(ino).map(|draft| draft.size()).or(shape.size).unwrap_or(0);
        if let Some(kept) = self.namespace.attributes.get(ino) {
            kept.known_size.note_told(size);
        }
        Attr {
            ino,
            kind: shape.kind,
            size,
            mode: without_privileges(own.mode.unwrap_or_else(|| self.default_mode(node, shape.kind)), shape.kind),
            uid: own.uid.unwrap_or(self.options().owner.0),
            gid: own.gid.unwrap_or(self.options().owner.1),
            links: u32::from(!is_removed),
            accessed: own.accessed.unwrap_or(modified),
            modified,
            changed,
            ttl: self.ttl(node, shape),
        }
    }

    /// A node's mtime and ctime.
    fn times(&self, node: Node, own: &Overrides) -> (SystemTime, SystemTime) {
        let attributes = &self.namespace.attributes;
        // `elsewhere` is the time of a change through another path, used only if it is the latest. `default` is a
        // fallback.
        let (elsewhere, default) = match node {
            Node::Key(id, _) if node.is_derived() => (attributes.of_key(id).map(|key| key.edited), None),
            Node::Key(id, _) => (None, attributes.of_key(id).and_then(|key| key.replaced)),
            Node::View(db, _) => (None, self.namespace.known(Node::Db(db)).and_then(|db| attributes.get(db)?.modified)),
            Node::Control(ControlFile::Status | ControlFile::Changes) => (Some(SystemTime::now()), None),
            Node::Function(_) | Node::Functions => (attributes.functions_edited, None),
            _ => (None, None),
        };
        if let Some(time) = elsewhere.filter(|time| Some(*time) > own.changed) {
            return (time, time);
        }
        let modified = own.modified.or(default).unwrap_or(self.options().modified);
        (modified, own.changed.unwrap_or(modified))
    }

    fn ttl(&self, node: Node, shape: Shape) -> Duration {
        /// The longest cache time while expired keys are hidden. An expiry can be set later, through another path.
        const WHILE_HIDING_MS: i64 = 1000;
        if node.is_derived() || shape.size.is_none() {
            return Duration::ZERO;
        }
        if !self.options().hide_expired {
            return LONG;
        }
        let left = shape.expires.map_or(WHILE_HIDING_MS, |ms| ms.saturating_sub(time::now_ms()));
        Duration::from_millis(left.clamp(0, WHILE_HIDING_MS) as u64)
    }

    fn default_mode(&self, node: Node, kind: FileKind) -> u32 {
        let mode = self.options().mode & if views::of(node).is_writable(node) { 0o666 } else { 0o444 };
        match kind {
            FileKind::File => mode,
            FileKind::Dir => mode | (mode & 0o444) >> 2,
            FileKind::Symlink => 0o777,
        }
    }
}
