//! Finds the small files that a mount puts into the kernel's cache before they are read.

use std::ops::Range;

use super::namespace::unpack;
use super::node::{Facet, Node};
use super::views::newline;
use super::{Call, Ino, Tree};
use crate::index::large::SharedBytes;
use crate::rdb::{Kind, Text};
use crate::store::{ElementId, KeyId};

/// The largest file that is read ahead. A larger one is worth a request of its own.
const SMALL: u64 = 32 << 10;

impl Tree {
    /// Returns a file's content if it is small, at hand, and has not been edited or opened for writing.
    pub(crate) fn small_untouched_file(&self, call: &Call, ino: Ino) -> Option<SharedBytes> {
        if self.namespace.attributes.get(ino).is_some() || self.drafts.writers_of(ino) > 0 {
            return None;
        }
        let content = self.scene(call).content(self.namespace.node(ino)?).ok()?;
        if !(1..=SMALL).contains(&content.size()) {
            return None;
        }
        self.data().values.read(&content, 0, SMALL).ok()
    }

    pub(crate) fn is_element(ino: Ino) -> bool {
        matches!(unpack(ino), Some(Node::Key(_, Facet::Element(_))))
    }

    /// How many places `to` lies after `from`, if both are keys or both are elements of one key.
    pub(crate) fn files_between(from: Ino, to: Ino) -> Option<i64> {
        match (unpack(from)?, unpack(to)?) {
            (Node::Key(a, Facet::Value), Node::Key(b, Facet::Value)) => Some(b.0 as i64 - a.0 as i64),
            (Node::Key(key, Facet::Element(a)), Node::Key(other, Facet::Element(b))) if key == other => {
                Some(b.0 as i64 - a.0 as i64)
            }
            _ => None,
        }
    }

    /// The entries at these distances after `ino`, as far as they exist, each with its content if it is a small file.
    pub(crate) fn files_after(&self, ino: Ino, distances: Range<i64>) -> Vec<(Ino, Option<Text<'static>>)> {
        let call = Call::default();
        let scene = self.scene(&call);
        let mut files = Vec::new();
        let mut add = |node: Node, content: Option<Text<'static>>| {
            if let Some(ino) = self.namespace.known(node) {
                files.push((ino, content.filter(|content| (1..=SMALL).contains(&content.size()))));
            }
        };
        let range = |first: u64| first + distances.start as u64..first + distances.end as u64;
        match unpack(ino) {
            Some(Node::Key(id, Facet::Value)) => {
                self.data().base.each_small_string(range(id.0), SMALL, &mut |ordinal, string| {
                    let content = string.map(|bytes| newline::file_of(self.options(), bytes.to_vec().into()));
                    add(Node::value(KeyId(ordinal)), content);
                });
            }
            Some(Node::Key(id, Facet::Element(first))) => {
                let has_content = scene.key(id).is_ok_and(|key| key.kind() != Kind::Set);
                for element in range(first.0).map(ElementId) {
                    if scene.element(id, element).is_err() {
                        break;
                    }
                    let node = Node::element(id, element);
                    add(node, if has_content { scene.content(node).ok() } else { None });
                }
            }
            _ => {}
        }
        files
    }
}
