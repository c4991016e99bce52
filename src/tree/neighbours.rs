//! Files that follow one another in the dump, for reading ahead on a mount that is never edited.

use std::ops::Range;

use super::inodes::unpack;
use super::node::{Facet, Node};
use super::{Ino, Tree};
use crate::rdb::{Kind, Text};
use crate::store::ElementId;

/// A larger file is worth a request of its own.
const SMALL: u64 = 32 << 10;

impl Tree {
    pub fn is_element(ino: Ino) -> bool {
        matches!(unpack(ino), Some(Node::Key(_, Facet::Element(_))))
    }

    /// How many places `to` lies after `from`, if both are keys or both are elements of one key.
    pub fn files_between(from: Ino, to: Ino) -> Option<i64> {
        match (unpack(from)?, unpack(to)?) {
            (Node::Key(a, Facet::Value), Node::Key(b, Facet::Value)) => Some(b.0 as i64 - a.0 as i64),
            (Node::Key(key, Facet::Element(a)), Node::Key(other, Facet::Element(b))) if key == other => {
                Some(b.0 as i64 - a.0 as i64)
            }
            _ => None,
        }
    }

    /// The entries at these distances after `ino`, as far as they exist, each with its content if it is a small file.
    pub fn files_after(&self, ino: Ino, distances: Range<i64>) -> Vec<(Ino, Option<Text<'static>>)> {
        let mut files = Vec::new();
        let mut add = |node: Node, is_worth_it: bool, content: &dyn Fn() -> Option<Text<'static>>| {
            let content = is_worth_it.then(content).flatten().filter(|content| (1..=SMALL).contains(&content.size()));
            files.extend(self.inodes.known(node).map(|ino| (ino, content)));
        };
        let range = |first: u64| first + distances.start as u64..first + distances.end as u64;
        match unpack(ino) {
            Some(Node::Key(id, Facet::Value)) => {
                self.data().snapshot.each_small_string(range(id.0), SMALL, &mut |ordinal, string| {
                    let node = Node::value(crate::store::KeyId(ordinal));
                    add(node, true, &|| string.map(|bytes| self.string_file(bytes.to_vec().into())));
                })
            }
            Some(Node::Key(id, Facet::Element(element))) => {
                let is_worth_it = self.key(id).is_ok_and(|key| key.kind() != Kind::Set);
                for element in range(element.0).map(ElementId).take_while(|element| self.element(id, *element).is_ok())
                {
                    let node = Node::Key(id, Facet::Element(element));
                    add(node, is_worth_it, &|| self.content(node).ok());
                }
            }
            _ => {}
        }
        files
    }
}
