//! Python's pickle, protocols 0 to 5. A pickle is a program. rdbfs records the calls that it asks for, and never makes
//! them.

mod machine;
mod objects;
mod strings;

use super::datum::Datum;
use super::limits::{DecodeBudget, DecodeError, Depth, Result};
use super::plain;
use machine::{FRAME, PROTO, PickleNode, STOP};

pub(crate) fn has_header(bytes: &[u8]) -> bool {
    matches!(bytes, [PROTO, 2..=5, ..])
}

#[inline]
pub(crate) fn is_pickle(bytes: &[u8]) -> bool {
    match bytes {
        [PROTO, 4 | 5, FRAME, ..] | [PROTO, 2..=5, .., STOP] => true,
        [b'(' | b']' | b'}' | b'c' | b'S' | b'V' | b'U' | b'T' | b'X', .., STOP] => is_old_pickle(bytes),
        _ => false,
    }
}

/// Whether the bytes are a pickle of protocol 0 or 1. Those have no header, and some ordinary sentences are valid
/// pickles. Python enters each object in the memo, which a sentence does not. Without a memo, text counts only if it is
/// more than a line of prose.
fn is_old_pickle(bytes: &[u8]) -> bool {
    let is_more_than_prose =
        || !plain::is_text(bytes) || (bytes.contains(&b'\n') && !matches!(bytes[0], b'V' | b'U' | b'T' | b'X'));
    match machine::run(bytes, &mut DecodeBudget::default()) {
        Ok(graph) if graph.has_memo => true,
        Ok(graph) => graph.is_tidy && !matches!(graph.nodes[graph.root], PickleNode::Global(_)) && is_more_than_prose(),
        Err(problem) => !matches!(problem, DecodeError::Damaged(_)),
    }
}

pub(crate) fn read<'a>(bytes: &'a [u8], budget: &mut DecodeBudget, depth: Depth) -> Result<Datum<'a>> {
    // The graph is dropped once it has become a tree, so only the tree counts against the value's budget.
    objects::item_of(&machine::run(bytes, &mut DecodeBudget::default())?, budget, depth)
}
