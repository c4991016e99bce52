//! What a plan records about the kernel's own view of names and inodes.

use crate::rdb::Text;
use crate::tree::node::Node;

/// What the kernel does by itself when a call succeeds, which no change of the data can tell.
#[derive(Default)]
pub struct Moves {
    /// The inode of the first node is now that of the second.
    pub carried: Vec<(Node, Node)>,
    /// Nodes whose names the kernel drops, each with what its open files go on reading.
    pub unlinked: Vec<(Node, Option<Text<'static>>)>,
    /// Nodes that were changed through their own inode, which they keep.
    pub addressed: Vec<Node>,
}
