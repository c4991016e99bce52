//! Extended attributes: the expiry, the full name, and what a copy's content cannot carry.

use super::loose::What;
use super::node::{Facet, Node};
use super::{Error, Ino, Result, Tree};
use crate::rdb::{Element, Extra, Kind, Text};
use crate::store::Edit;
use crate::text::{names, scalar, time};

const EXPIRES: &[u8] = b"user.rdb.expires";
const CURSOR: &[u8] = b"user.rdb.cursor";
const NAME: &[u8] = b"user.rdb.name";
const TYPE: &[u8] = b"user.rdb.type";

impl Tree {
    fn xattr(&self, node: Node, name: &[u8]) -> Result<Option<Vec<u8>>> {
        if !matches!(node, Node::Key(_, Facet::Value | Facet::Element(_)) | Node::Loose(_)) {
            return Ok(None);
        }
        Ok(match (name, node) {
            (EXPIRES, _) => self.heritage_of(node)?.meta.expires.map(|ms| time::format(ms).into_bytes()),
            (CURSOR, Node::Key(id, Facet::Value)) if self.key(id)?.kind() == Kind::Array => {
                match *self.data().contents(&*self.key(id)?)?.extra_now()? {
                    Extra::Cursor(cursor) => Some(cursor.to_string().into_bytes()),
                    _ => None,
                }
            }
            (TYPE, Node::Key(id, Facet::Value)) => Some(self.key(id)?.kind().name().into()),
            (TYPE, _) => self.heritage_of(node)?.kind.map(|kind| kind.name().into()),
            (NAME, Node::Key(id, Facet::Element(element))) => Some(match &self.element(id, element)?.name {
                crate::rdb::Name::Bytes(bytes) => bytes.to_vec(),
                number => names::element_name(number, 0).as_bytes().to_vec(),
            }),
            (NAME, Node::Key(id, _)) => Some(self.key(id)?.name.clone()),
            _ => None,
        })
    }

    pub fn getxattr(&self, ino: Ino, name: &[u8]) -> Result<Vec<u8>> {
        // With "no data" instead, `ls -l` would ask again for every file.
        if !name.starts_with(b"user.") {
            return Err(Error::plain(libc::ENOTSUP));
        }
        self.xattr(self.node(ino)?, name)?.ok_or(Error::plain(libc::ENODATA))
    }

    /// Only what a copy needs is listed. The full name is not, as most filesystems have no room for a long one.
    pub fn listxattr(&self, ino: Ino) -> Result<Vec<u8>> {
        let node = self.node(ino)?;
        let is_json = self.xattr(node, TYPE)?.is_some_and(|kind| kind == b"json");
        let listed = [
            (EXPIRES, self.xattr(node, EXPIRES)?.is_some()),
            (TYPE, is_json),
            (CURSOR, self.xattr(node, CURSOR)?.is_some()),
        ];
        Ok(listed.into_iter().filter(|entry| entry.1).flat_map(|entry| [entry.0, b"\0"].concat()).collect())
    }

    /// With no value, removes the attribute.
    pub fn setxattr(&mut self, ino: Ino, name: &[u8], value: Option<&[u8]>) -> Result<()> {
        let node = self.node(ino)?;
        let result = match (name, value) {
            (EXPIRES, None) if self.xattr(node, name)?.is_none() => Err(Error::plain(libc::ENODATA)),
            (EXPIRES, None) => self.set_expiry(ino, None),
            (EXPIRES, Some(text)) => {
                time::parse(text, time::now_ms()).map_err(Into::into).and_then(|ms| self.set_expiry(ino, ms))
            }
            (TYPE | NAME | CURSOR, Some(value)) if self.xattr(node, name)?.as_deref() == Some(value) => Ok(()),
            (TYPE, Some(value)) if scalar::parse_kind(value).is_ok_and(|kind| kind == Kind::Json) => {
                self.make_json(ino)
            }
            (CURSOR, Some(value)) => self.set_cursor(node, value),
            _ => return Err(Error::plain(libc::ENOTSUP)),
        };
        let result = result.map_err(|error| error.at(|| self.path_of(node)));
        // `cp -a` says nothing when an attribute is refused, and it sets them on a file that it has just made.
        if let (Some(why), true) = (
            result.as_ref().err().and_then(Error::why),
            self.inodes.touched.get(&ino).is_some_and(|t| t.is_new && t.by_copy),
        ) {
            self.notices.refuse_unnoticed(why);
        }
        result
    }

    /// The node once any written draft is committed, so that a refusal is heard here.
    fn settled_node(&mut self, ino: Ino) -> Result<Node> {
        self.check_writable()?;
        if self.files.has_written_draft(ino) {
            self.sync_draft(ino)?;
        }
        self.node(ino)
    }

    fn set_expiry(&mut self, ino: Ino, expires: Option<i64>) -> Result<()> {
        let node = self.settled_node(ino)?;
        match self.stored_behind(node).unwrap_or(node) {
            Node::Key(id, Facet::Value) => self.apply(Edit::Expire(id, expires)).map(drop),
            Node::Key(id, Facet::Element(element)) => {
                let element = Element { expires, ..(*self.element(id, element)?).clone() };
                self.apply(Edit::PutElement(id, element)).map(drop)
            }
            Node::Loose(id) => {
                self.loose.update(id, |loose| loose.heritage.meta.expires = expires);
                Ok(())
            }
            _ => Err(Error::invalid("only a key or a hash field can expire")),
        }
    }

    fn set_cursor(&mut self, node: Node, value: &[u8]) -> Result<()> {
        self.check_writable()?;
        match (node, scalar::trimmed(value)?.parse()) {
            (Node::Key(id, Facet::Value), Ok(cursor)) if cursor < u64::MAX => {
                self.apply(Edit::SetCursor(id, cursor)).map(drop)
            }
            _ => Err(Error::invalid("a cursor is an index, and belongs to an array")),
        }
    }

    fn make_json(&mut self, ino: Ino) -> Result<()> {
        let node = self.settled_node(ino)?;
        if let Node::Loose(id) = node
            && self.loose.get(id).is_some_and(|loose| matches!(loose.what, What::File(_) | What::Pending(_)))
        {
            self.loose.update(id, |loose| loose.heritage.kind = Some(Kind::Json));
            return Ok(());
        }
        let (Node::Key(_, Facet::Value), Some((target, mut heritage))) = (node, self.target_of(node)?) else {
            return Err(Error::invalid("only a string key can become a JSON document"));
        };
        heritage.kind = Some(Kind::Json);
        // tar sets the attributes of an empty file, and writes it afterwards.
        let content = Some(self.content(node)?).filter(|content| content.size() > 0).unwrap_or(Text::Borrowed(b"null"));
        let has_content = self.content(node)?.size() > 0;
        self.atomically(|tree, outcomes| tree.stage_write(&target, content, &heritage, outcomes))?;
        if !has_content {
            self.inodes.touched.entry(ino).or_default().is_placeholder = true;
        }
        self.stale.push(ino);
        Ok(())
    }
}
