//! Creating files, directories and symlinks.

use std::time::Duration;

use super::replace::revive;
use super::{Attr, OpenMode, OpenReply};
use crate::rdb::{Kind, Meta, Text};
use crate::store::{Edit, KeyBody, KeyId, OverlayKey};
use crate::text::names;
use crate::tree::budget::Allowance;
use crate::tree::drafts::recent::Unlinked;
use crate::tree::inherited::{InheritedMeta, WriteMethod};
use crate::tree::namespace::{Creation, Unstored, UnstoredKind};
use crate::tree::node::{Facet, Node, Shape};
use crate::tree::plan::Plan;
use crate::tree::{Call, Cause, Error, Ino, Result, Tree, views};

/// The number of dbs that a server has unless its `databases` setting is raised.
const DEFAULT_DATABASES: u32 = 16;

fn add_scratch(plan: &mut Plan<'_>, dir: Node, name: &[u8], kind: UnstoredKind) -> Node {
    Node::Unstored(plan.entries.add(Unstored::new(Some((dir, name.to_vec())), kind)))
}

fn add_file(
    plan: &mut Plan<'_>,
    dir: Node,
    name: &[u8],
    creation: Creation,
    unlinked: Option<&Unlinked>,
) -> Result<Node> {
    if plan.scene().is_scratch_place(dir, name)? {
        return Ok(add_scratch(plan, dir, name, UnstoredKind::File(Text::default())));
    }
    // Restore a just-removed value first, because `.decoded` accepts only names that the store has.
    let shadows = revive(plan, dir, name, unlinked)?;
    let scene = plan.scene();
    match scene.target_in(dir, name) {
        Ok(_) => {}
        Err(Error::Refused(_))
            if creation.looks_temporary && views::inside(dir).is_some_and(|it| it.has_fixed_names(scene, dir)) =>
        {
            return Ok(add_scratch(plan, dir, name, UnstoredKind::File(Text::default())));
        }
        Err(error) => return Err(error),
    }
    let method = if creation.exclusive { WriteMethod::Copied } else { WriteMethod::Written };
    let inherited = InheritedMeta { method, ..unlinked.map(|old| old.inherited.clone()).unwrap_or_default() };
    let place = Some((dir, name.to_vec()));
    Ok(Node::Unstored(plan.entries.add(Unstored { place, kind: UnstoredKind::Pending(creation), inherited, shadows })))
}

fn add_db(plan: &mut Plan<'_>, name: &[u8]) -> Result<Node> {
    let db = names::parse_db(name).ok_or_else(|| Error::invalid("a db is named db0, db1 and so on"))?;
    if db >= DEFAULT_DATABASES {
        plan.warn(format!("a server loads keys in db{db} only with `databases {}` or more", u64::from(db) + 1));
    }
    plan.entries.made_dbs.insert(db);
    Ok(Node::Db(db))
}

/// Adds an empty hash, in place of any key of that name.
pub(super) fn add_collection(plan: &mut Plan<'_>, db: u32, name: &[u8], meta: Meta) -> Result<KeyId> {
    let name = views::full_name(plan.scene(), Kind::String, name)?.bytes().to_vec();
    if let Some((old, _)) = plan.make_way(db, &name)? {
        plan.apply(Edit::Remove(old))?;
    }
    let outcome = plan.apply(Edit::Put(OverlayKey::new(db, name, meta, KeyBody::Empty(Kind::Hash)).into()))?;
    Ok(outcome.key.ok_or(Cause::Gone)?)
}

impl Tree {
    /// Creates an entry with `make`, after checking that its name is free.
    fn creating(
        &mut self,
        call: &Call,
        (dir, name): (Ino, &[u8]),
        mode: u32,
        make: impl FnOnce(&mut Plan<'_>, Node, Option<&Unlinked>) -> Result<Node>,
    ) -> Result<Attr> {
        let dir = self.node(dir)?;
        let (node, shape, is_new) = self.take_name(call, (dir, name), Allowance::Limit, |plan, unlinked| {
            if plan.scene().child(dir, name)?.is_some() {
                return Err(Cause::Exists.into());
            }
            let node = make(plan, dir, unlinked)?;
            let scene = plan.scene();
            let replaces = matches!(node, Node::Unstored(_)) && scene.stored_behind(node).is_some();
            Ok::<(Node, Shape, bool), Error>((node, scene.shape(node)?, !replaces))
        })?;
        let ino = self.namespace.number(node);
        let overrides = self.namespace.attributes.touch(ino);
        overrides.mode = Some(mode & 0o7777);
        overrides.uid = Some(call.caller.uid);
        overrides.gid = Some(call.caller.gid);
        overrides.is_new = is_new;
        let mut attr = self.build_attr(node, shape);
        if matches!(dir, Node::View(..) | Node::Key(_, Facet::DecodedDir) | Node::Functions)
            || name == views::STREAM_FILE.as_bytes()
        {
            // The entry is about to become a file of a view, which the kernel must not cache.
            attr.ttl = Duration::ZERO;
        }
        Ok(attr)
    }

    fn create_file(&mut self, call: &Call, place: (Ino, &[u8]), mode: u32, exclusive: bool) -> Result<Attr> {
        let creation = Creation { exclusive, looks_temporary: exclusive && mode & 0o777 == 0o600 };
        let attr =
            self.creating(call, place, mode, |plan, dir, unlinked| add_file(plan, dir, place.1, creation, unlinked))?;
        self.namespace.attributes.edit(attr.ino).is_copy = exclusive;
        Ok(attr)
    }

    pub fn create(
        &mut self,
        call: &Call,
        dir: Ino,
        name: &[u8],
        mode: u32,
        exclusive: bool,
    ) -> Result<(Attr, OpenReply)> {
        let attr = self.create_file(call, (dir, name), mode, exclusive)?;
        let handle = self.open_writer(call, attr.ino, OpenMode::Create);
        Ok((attr, OpenReply { handle, direct: attr.ttl.is_zero(), keep_cache: false, is_volatile: false }))
    }

    /// Creates a file without opening it, as tar does to set its attributes first.
    pub(crate) fn mknod(&mut self, call: &Call, dir: Ino, name: &[u8], mode: u32) -> Result<Attr> {
        if mode & libc::S_IFMT != libc::S_IFREG {
            return self.refuse_name(call, (dir, name), "a dump cannot hold a device, pipe or socket");
        }
        let attr = self.create_file(call, (dir, name), mode, true)?;
        if self.namespace.attributes.get(attr.ino).is_some_and(|own| own.is_new) {
            // If the file cannot be committed now, it stays pending until it is written or the mount saves.
            let _ = self.commit_content(call, attr.ino, Text::default());
        }
        Ok(attr)
    }

    pub(crate) fn link(&mut self, call: &Call, dir: Ino, name: &[u8]) -> Result<Attr> {
        self.refuse_name(call, (dir, name), "a dump cannot hold a hard link")
    }

    fn refuse_name(&mut self, call: &Call, place: (Ino, &[u8]), why: &'static str) -> Result<Attr> {
        self.creating(call, place, 0, |_, _, _| Err(Cause::NotPermitted(why).into()))
    }

    pub(crate) fn symlink(&mut self, call: &Call, dir: Ino, name: &[u8], target: &[u8]) -> Result<Attr> {
        self.creating(call, (dir, name), 0o777, |plan, dir, _| {
            if !plan.scene().is_scratch_place(dir, name)? {
                return Err(Cause::NotPermitted("a dump cannot hold a symlink").into());
            }
            Ok(add_scratch(plan, dir, name, UnstoredKind::Symlink(target.to_vec())))
        })
    }

    pub fn mkdir(&mut self, call: &Call, dir: Ino, name: &[u8], mode: u32) -> Result<Attr> {
        self.creating(call, (dir, name), mode, |plan, dir, _| match dir {
            _ if plan.scene().is_scratch_place(dir, name)? => Ok(add_scratch(plan, dir, name, UnstoredKind::Dir)),
            Node::Root => add_db(plan, name),
            Node::Db(db) => {
                // The kernel is creating this very name, so do not invalidate it for a hidden key that had it.
                if let Some((hidden, _)) = plan.scene().key_named(db, name)? {
                    plan.address(Node::value(hidden));
                }
                let id = add_collection(plan, db, name, Meta::default())?;
                plan.entries.hidden.insert(Node::Key(id, Facet::TypeFile));
                Ok(Node::value(id))
            }
            _ => Err(Cause::NotPermitted("only a db can hold directories: collections do not nest").into()),
        })
    }
}
