//! What a plan records about the kernel's own view of names and inodes.

use crate::rdb::Text;
use crate::tree::node::Node;

/// What the kernel does to its own cache when a call succeeds. That cannot be derived from the changes to the data.
#[derive(Default)]
pub(crate) struct Moves {
    /// Pairs of nodes in which the second takes over the inode of the first.
    pub(crate) carried: Vec<(Node, Node)>,
    /// The nodes whose names the kernel drops, each with the content that its open files continue to read.
    pub(crate) unlinked: Vec<(Node, Option<Text<'static>>)>,
    /// Nodes that were changed through their own inode, which they keep.
    pub(crate) addressed: Vec<Node>,
}
