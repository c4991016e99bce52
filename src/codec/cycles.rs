//! Cutting the cycles of a graph of objects while it is turned into a tree.
//!
//! A shared object is repeated at each use, unless it leads to a cycle. Ten users who are all friends would otherwise be
//! shown in each of their millions of orders.

use super::datum::Datum;

#[derive(Clone, Copy)]
enum NodeState {
    Unseen,
    Open,
    Repeatable,
    ShownOnce,
}

pub(super) struct Cycles {
    states: Vec<NodeState>,
    /// How many markers have been handed out.
    markers: usize,
}

/// A node that is being shown.
#[derive(Clone, Copy)]
pub(super) struct Visit {
    node: usize,
    markers_before: usize,
    pub(super) is_repeat: bool,
}

impl Cycles {
    pub(super) fn among(nodes: usize) -> Self {
        Self { states: vec![NodeState::Unseen; nodes], markers: 0 }
    }

    /// Starts to show a node, or returns the marker that stands in its place.
    #[inline]
    pub(super) fn enter(&mut self, node: usize) -> Result<Visit, Datum<'static>> {
        let label = match self.states[node] {
            NodeState::Open => "$cycle",
            NodeState::ShownOnce => "$reference",
            state => {
                self.states[node] = NodeState::Open;
                let is_repeat = matches!(state, NodeState::Repeatable);
                return Ok(Visit { node, markers_before: self.markers, is_repeat });
            }
        };
        self.markers += 1;
        Err(Datum::Map(vec![Datum::labelled(label, Datum::Bool(true))]))
    }

    #[inline]
    pub(super) fn leave(&mut self, visit: Visit) {
        let has_cycle = self.markers > visit.markers_before;
        self.states[visit.node] = if has_cycle { NodeState::ShownOnce } else { NodeState::Repeatable };
    }
}
