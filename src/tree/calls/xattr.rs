//! Extended attributes: a key's expiry, full name, codecs, slot and shard, and the type and cursor that a copy needs.

use super::commit::write_file;
use crate::rdb::{Element, Extra, Kind, Name, Text, slot};
use crate::store::Edit;
use crate::text::{names, scalar, time};
use crate::tree::budget::Allowance;
use crate::tree::drafts::DraftState;
use crate::tree::inherited::InheritedMeta;
use crate::tree::namespace::UnstoredKind;
use crate::tree::node::{Facet, Node, mirror_of};
use crate::tree::plan::Plan;
use crate::tree::scene::Scene;
use crate::tree::{Call, Cause, Error, Ino, Result, Tree, views};

const EXPIRES: &[u8] = b"user.rdb.expires";
const CODEC: &[u8] = b"user.rdb.codec";
const CURSOR: &[u8] = b"user.rdb.cursor";
const NAME: &[u8] = b"user.rdb.name";
const SHARD: &[u8] = b"user.rdb.shard";
const SLOT: &[u8] = b"user.rdb.slot";
const TYPE: &[u8] = b"user.rdb.type";

/// Whether an attribute must already exist when it is set, as `XATTR_CREATE` and `XATTR_REPLACE` ask.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Existence {
    Either,
    Absent,
    Present,
}

fn is_decoded_file(node: Node) -> bool {
    matches!(node, Node::Key(_, Facet::Decoded | Facet::DecodedElement(_)))
}

/// The codecs of a file in `.decoded`. The plain file of the same value reports them too.
fn codecs(scene: Scene<'_>, node: Node) -> Result<Option<Vec<u8>>> {
    let file = if node.is_data() { mirror_of(node, scene.shape(node)?.kind) } else { node };
    if !is_decoded_file(file) {
        return Ok(None);
    }
    Ok(Some(views::shown(scene, file)?.codecs.unwrap_or("none".into()).into_bytes()))
}

fn get(scene: Scene<'_>, node: Node, name: &[u8]) -> Result<Option<Vec<u8>>> {
    if name == CODEC {
        return codecs(scene, node);
    }
    if !node.is_data() && !matches!(node, Node::Unstored(_)) {
        return Ok(None);
    }
    Ok(match (name, node) {
        (EXPIRES, _) => scene.inherited(node)?.meta.expires.map(|ms| time::format(ms).into_bytes()),
        (CURSOR, Node::Key(id, Facet::Value)) if scene.key(id)?.kind() == Kind::Array => {
            match *scene.data.contents(&*scene.key(id)?)?.extra_now()? {
                Extra::Cursor(cursor) => Some(cursor.to_string().into_bytes()),
                _ => None,
            }
        }
        (TYPE, Node::Key(id, Facet::Value)) => Some(scene.key(id)?.kind().name().into()),
        (TYPE, _) => scene.inherited(node)?.kind.filter(|kind| *kind != Kind::String).map(|kind| kind.name().into()),
        (NAME, Node::Key(id, Facet::Element(element))) => Some(match &scene.element(id, element)?.name {
            Name::Bytes(bytes) => bytes.to_vec(),
            number => names::element_name(number, 0).as_bytes().to_vec(),
        }),
        (SLOT, Node::Key(id, _)) => Some(slot::of(&scene.key(id)?.name).to_string().into_bytes()),
        (SHARD, Node::Key(id, _)) => {
            id.ordinal().and_then(|ordinal| scene.data.base.shard_of(ordinal)).map(|shard| Vec::from(&*shard.name))
        }
        (NAME, Node::Key(id, _)) => Some(scene.key(id)?.name.clone()),
        _ => None,
    })
}

fn set_expiry(plan: &mut Plan<'_>, node: Node, expires: Option<i64>) -> Result<()> {
    let scene = plan.scene();
    // A new file keeps the expiry until it is committed. A value that was renamed to a scratch name gets it at once.
    let is_pending = matches!(node, Node::Unstored(id) if scene.unstored(id)?.is_pending());
    let node = if is_pending { node } else { scene.stored_behind(node).unwrap_or(node) };
    let edit = match node {
        Node::Key(id, Facet::Value) => Edit::Expire(id, expires),
        Node::Key(id, Facet::Element(element)) => {
            Edit::PutElement(id, Element { expires, ..(*scene.element(id, element)?).clone() })
        }
        Node::Unstored(id) => {
            plan.entries.update(id, |unstored| unstored.inherited.meta.expires = expires);
            return Ok(());
        }
        _ => return Err(Error::invalid("only a key or a hash field can expire")),
    };
    plan.apply(edit)?;
    plan.address(node);
    Ok(())
}

fn set_cursor(plan: &mut Plan<'_>, node: Node, value: &[u8]) -> Result<()> {
    match (node, scalar::trimmed(value)?.parse()) {
        (Node::Key(id, Facet::Value), Ok(cursor)) if cursor < u64::MAX => {
            plan.apply(Edit::SetCursor(id, cursor))?;
            Ok(())
        }
        _ => Err(Error::invalid("a cursor is an index, and belongs to an array")),
    }
}

/// Whether a file has its real value, or a placeholder for one that is about to be written.
#[derive(PartialEq, Eq)]
enum Holds {
    Value,
    Placeholder,
}

fn make_json(plan: &mut Plan<'_>, node: Node) -> Result<Holds> {
    let scene = plan.scene();
    if let Node::Unstored(id) = node
        && matches!(scene.unstored(id)?.kind, UnstoredKind::File(_) | UnstoredKind::Pending(_))
    {
        plan.entries.update(id, |unstored| unstored.inherited.kind = Some(Kind::Json));
        return Ok(Holds::Value);
    }
    let (Node::Key(_, Facet::Value), Some(target)) = (node, scene.target_of(node)?) else {
        return Err(Error::invalid("only a string key can become a JSON document"));
    };
    let inherited = InheritedMeta { kind: Some(Kind::Json), ..scene.inherited(node)? };
    let content = scene.content(node)?;
    // tar sets the attributes of an empty file, and writes it afterwards.
    let holds = if content.size() == 0 { Holds::Placeholder } else { Holds::Value };
    plan.write(&target, if holds == Holds::Value { content } else { Text::Borrowed(b"null") }, &inherited)?;
    plan.address(node);
    Ok(holds)
}

fn set(plan: &mut Plan<'_>, node: Node, name: &[u8], value: Option<&[u8]>, existence: Existence) -> Result<Holds> {
    let old = get(plan.scene(), node, name)?;
    if old.is_some() && existence == Existence::Absent {
        return Err(Cause::Exists.into());
    }
    if old.is_none() && existence == Existence::Present {
        return Err(Cause::NoAttribute.into());
    }
    match (name, value) {
        (EXPIRES, None) => set_expiry(plan, node, None)?,
        (EXPIRES, Some(text)) => set_expiry(plan, node, time::parse(text, time::now_ms())?)?,
        (_, Some(_)) if old.as_deref() == value => {}
        (TYPE, Some(kind)) if scalar::parse_kind(kind).is_ok_and(|kind| kind == Kind::Json) => {
            return make_json(plan, node);
        }
        (CURSOR, Some(cursor)) => set_cursor(plan, node, cursor)?,
        _ => return Err(Cause::ForeignAttribute.into()),
    }
    Ok(Holds::Value)
}

impl Tree {
    pub fn getxattr(&self, call: &Call, ino: Ino, name: &[u8]) -> Result<Vec<u8>> {
        // Answer `ENOTSUP`, because after `ENODATA`, `ls -l` would ask again for every file.
        if !name.starts_with(b"user.") {
            return Err(Cause::ForeignAttribute.into());
        }
        get(self.scene(call), self.node(ino)?, name)?.ok_or(Cause::NoAttribute.into())
    }

    /// Lists only the attributes that a copy needs. The full name is left out, as most filesystems cannot hold a long
    /// one.
    pub(crate) fn listxattr(&self, call: &Call, ino: Ino) -> Result<Vec<u8>> {
        let node = self.node(ino)?;
        if is_decoded_file(node) {
            return Ok([CODEC, b"\0"].concat());
        }
        let mut names = Vec::new();
        for name in [EXPIRES, TYPE, CURSOR] {
            if get(self.scene(call), node, name)?.is_some_and(|value| name != TYPE || value == b"json") {
                names.extend_from_slice(name);
                names.push(0);
            }
        }
        Ok(names)
    }

    pub(crate) fn removexattr(&mut self, call: &Call, ino: Ino, name: &[u8]) -> Result<()> {
        self.change_xattr(call, ino, name, None, Existence::Present)
    }

    pub fn setxattr(&mut self, call: &Call, ino: Ino, name: &[u8], value: &[u8], existence: Existence) -> Result<()> {
        self.change_xattr(call, ino, name, Some(value), existence)
    }

    fn change_xattr(
        &mut self,
        call: &Call,
        ino: Ino,
        name: &[u8],
        value: Option<&[u8]>,
        existence: Existence,
    ) -> Result<()> {
        // Ignore the codec, which `rsync -X` sets on a copy. It is always derived from the value.
        if name == CODEC && value.is_some() {
            return Ok(());
        }
        if ![EXPIRES, CURSOR, NAME, TYPE].contains(&name) {
            return Err(Cause::ForeignAttribute.into());
        }
        let node = self.node(ino)?;
        // Commit the draft together with the attribute, so that a conflict between them fails this call and not the
        // close.
        let written =
            self.drafts.get(ino).filter(|draft| matches!(draft.state, DraftState::Written)).map(|it| it.content());
        let has_written = written.is_some();
        let result = self.transact(call, Allowance::Reserve, |plan| {
            let node = match written {
                Some(content) => write_file(plan, node, content, false)?,
                None => node,
            };
            set(plan, node, name, value, existence)
        });
        match result.map_err(|error| error.at(|| self.path(call, ino))) {
            Ok(holds) => {
                if has_written {
                    self.note_committed(ino);
                }
                if holds == Holds::Placeholder {
                    self.namespace.attributes.edit(ino).is_placeholder = true;
                }
                Ok(())
            }
            Err(error) => {
                // `cp -a` sets attributes on the file that it has just created and hides a refusal, so report it at the
                // next save.
                if let Some(refusal) = error.refusal().filter(|refusal| !refusal.cause.is_routine())
                    && self.namespace.attributes.get(ino).is_some_and(|own| own.is_copy)
                {
                    self.notices.refuse_unnoticed(refusal);
                }
                Err(error)
            }
        }
    }
}
