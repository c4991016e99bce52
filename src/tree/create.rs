//! Creating files, directories and symlinks.

use super::loose::{Creation, Loose, What};
use super::node::{Facet, Node};
use super::{Attr, Caller, Error, Ino, Opened, Result, Tree};
use crate::rdb::{Kind, Meta, Text};
use crate::store::{Body, Edit, Key, KeyId, Outcome};
use crate::text::names;

/// What a server has unless its `databases` setting is raised.
const DEFAULT_DATABASES: u32 = 16;

impl Tree {
    /// Runs the creation of a name that must be free.
    fn creating(
        &mut self,
        caller: Caller,
        dir: Ino,
        name: &[u8],
        mode: u32,
        make: impl FnOnce(&mut Self, Node) -> Result<Node>,
    ) -> Result<Attr> {
        let parent = self.node(dir)?;
        let attempt = || {
            self.check_writable()?;
            if self.child(parent, name)?.is_some() {
                return Err(Error::plain(libc::EEXIST));
            }
            self.check_room(1024)?;
            make(self, parent)
        };
        let node = attempt().map_err(|error| error.at(|| self.path_in(parent, name)))?;
        let ino = self.inodes.number(node);
        self.inodes.touch(dir);
        let touched = self.inodes.touch(ino);
        (touched.mode, touched.uid, touched.gid, touched.is_new) =
            (Some(mode & 0o7777), Some(caller.uid), Some(caller.gid), true);
        self.attr_of(node)
    }

    fn add_scratch(&mut self, dir: Node, name: &[u8], what: What) -> Node {
        Node::Loose(self.loose.add(Loose::new(Some((dir, name)), what)))
    }

    pub fn create(
        &mut self,
        caller: Caller,
        dir: Ino,
        name: &[u8],
        mode: u32,
        exclusive: bool,
    ) -> Result<(Attr, Opened)> {
        let creation = Creation { exclusive, looks_temporary: exclusive && mode & 0o777 == 0o600 };
        let attr = self.creating(caller, dir, name, mode, |tree, dir| {
            if !tree.is_scratch_place(dir, name)? {
                match tree.target_in(dir, name) {
                    Ok(_) => return Ok(tree.add_pending(caller, dir, name, creation)),
                    Err(Error::Refused { .. }) if creation.looks_temporary && tree.has_fixed_names(dir) => {}
                    Err(error) => return Err(error),
                }
            }
            Ok(tree.add_scratch(dir, name, What::File(Text::default())))
        })?;
        self.inodes.touch(attr.ino).by_copy = exclusive;
        let mut opened = self.open(attr.ino, true, true)?;
        // It is about to become a file of a view, if its directory is one.
        opened.direct |= matches!(self.node(dir)?, Node::View(..) | Node::Meta(_));
        let ttl = if opened.direct { std::time::Duration::ZERO } else { attr.ttl };
        Ok((Attr { ttl, ..attr }, opened))
    }

    /// Whether a temporary file's random name cannot be an entry of this directory.
    fn has_fixed_names(&self, dir: Node) -> bool {
        match dir {
            Node::Key(id, _) => {
                self.key(id).is_ok_and(|key| matches!(key.kind(), Kind::List | Kind::Stream | Kind::Array))
            }
            _ => matches!(dir, Node::View(_, Facet::Expires)),
        }
    }

    fn add_pending(&mut self, caller: Caller, dir: Node, name: &[u8], creation: Creation) -> Node {
        let mut heritage = self.departures.heritage(dir, name, caller.pid);
        heritage.is_copy = creation.exclusive;
        Node::Loose(self.loose.add(Loose { heritage, ..Loose::new(Some((dir, name)), What::Pending(creation)) }))
    }

    /// Creates a file without opening it.
    pub fn mknod(&mut self, caller: Caller, dir: Ino, name: &[u8], mode: u32) -> Result<Attr> {
        let (attr, opened) = self.create(caller, dir, name, mode, true)?;
        super::blocking(|| self.release(attr.ino, opened.handle)).map(|()| attr)
    }

    pub fn symlink(&mut self, caller: Caller, dir: Ino, name: &[u8], target: &[u8]) -> Result<Attr> {
        self.creating(caller, dir, name, 0o777, |tree, dir| {
            if !tree.is_scratch_place(dir, name)? {
                return Err(Error::refused(libc::EPERM, "a dump cannot hold a symlink"));
            }
            Ok(tree.add_scratch(dir, name, What::Symlink(target.to_vec())))
        })
    }

    pub fn mkdir(&mut self, caller: Caller, dir: Ino, name: &[u8], mode: u32) -> Result<Attr> {
        self.creating(caller, dir, name, mode, |tree, dir| match dir {
            _ if tree.is_scratch_place(dir, name)? => Ok(tree.add_scratch(dir, name, What::Dir)),
            Node::Root => {
                let db = names::parse_db(name).ok_or_else(|| Error::invalid("a db is named db0, db1 and so on"))?;
                if db >= DEFAULT_DATABASES {
                    tree.notices.warn(format!(
                        "a server loads keys in db{db} only with `databases {}` or more",
                        u64::from(db) + 1
                    ));
                }
                tree.made_dbs.insert(db);
                Ok(Node::Db(db))
            }
            Node::Db(db) => {
                let id =
                    tree.atomically(|tree, outcomes| tree.stage_collection(db, name, Meta::default(), outcomes))?;
                tree.retire_key(id, false);
                tree.hidden.insert(Node::Key(id, Facet::TypeFile));
                Ok(Node::value(id))
            }
            _ => Err(Error::refused(libc::EPERM, "only a db can hold directories: collections do not nest")),
        })
    }

    /// Adds an empty hash, in place of any hidden key of that name.
    pub(super) fn stage_collection(
        &mut self,
        db: u32,
        name: &[u8],
        meta: Meta,
        outcomes: &mut Vec<Outcome>,
    ) -> Result<KeyId> {
        let name = self.key_name(name)?;
        self.make_way(db, &name, outcomes)?;
        self.stage(Edit::Put(Key::new(db, name, meta, Body::Empty(Kind::Hash)).into()), outcomes)?
            .key
            .ok_or_else(Error::stale)
    }
}
