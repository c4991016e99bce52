//! Java's serialisation. The stream names classes, and rdbfs only writes those names down.
//!
//! The parser is our own, because the crates for it limit neither their depth nor their number of items.

mod jdk;
mod stream;
mod times;

use super::datum::Datum;
use super::limits::{DecodeBudget, Depth, Result};
use crate::text::java_names::MAGIC;

pub(crate) fn has_header(bytes: &[u8]) -> bool {
    bytes.starts_with(MAGIC)
}

pub(crate) fn read<'a>(bytes: &'a [u8], budget: &mut DecodeBudget, depth: Depth) -> Result<Datum<'a>> {
    let (graph, root) = stream::parse(bytes, depth)?;
    graph.tree(root, budget, depth)
}
