//! The objects of a format in which one object can be referred to again: Java's, Ruby's and igbinary.

use super::cycles::Cycles;
use super::datum::{Datum, MapMembers};
use super::limits::{DecodeBudget, Depth, Result};

pub(crate) type NodeId = usize;

pub(crate) enum GraphNode<'a> {
    Scalar(Datum<'a>),
    List(Vec<NodeId>),
    /// Alternating keys and values.
    Map(Vec<NodeId>),
    /// Values with the names of their fields.
    Object(Vec<(Datum<'a>, NodeId)>),
    /// It is shown as this other node, as a wrapper is shown as its content.
    Alias(NodeId),
}

pub(crate) struct Graph<'a> {
    nodes: Vec<GraphNode<'a>>,
    /// The graph is dropped once it has become a tree, so it does not count against the value's own budget.
    budget: DecodeBudget,
}

impl<'a> Graph<'a> {
    pub(crate) fn for_input(bytes: &[u8]) -> Self {
        Self { nodes: Vec::with_capacity((bytes.len() / 4).min(20)), budget: DecodeBudget::for_parsing(bytes.len()) }
    }

    pub(crate) fn add(&mut self, node: GraphNode<'a>) -> Result<NodeId> {
        self.budget.spend_item()?;
        self.nodes.push(node);
        Ok(self.nodes.len() - 1)
    }

    pub(crate) fn scalar(&mut self, scalar: Datum<'a>) -> Result<NodeId> {
        self.add(GraphNode::Scalar(scalar))
    }

    /// Adds a node that [`Self::set`] fills later, so that its own parts can refer to it.
    pub(crate) fn reserve(&mut self) -> Result<NodeId> {
        self.scalar(Datum::Null)
    }

    /// Counts something that takes memory although it adds no node, such as a reference.
    pub(crate) fn count(&mut self) -> Result<()> {
        self.budget.spend_item()
    }

    /// Counts a copy of a string that the input may repeat by its number.
    pub(crate) fn count_copy(&mut self, string: &Datum<'_>) -> Result<()> {
        if let Datum::Bytes(bytes) = string { self.count_bytes(bytes.len()) } else { Ok(()) }
    }

    /// Counts work on this many bytes of a string that the input may use any number of times.
    pub(crate) fn count_bytes(&mut self, count: usize) -> Result<()> {
        self.budget.spend_copy(count)
    }

    pub(crate) fn set(&mut self, id: NodeId, node: GraphNode<'a>) -> NodeId {
        self.nodes[id] = node;
        id
    }

    pub(crate) fn node(&self, id: NodeId) -> &GraphNode<'a> {
        &self.nodes[id]
    }

    pub(crate) fn integer(&self, id: NodeId) -> Option<i128> {
        if let GraphNode::Scalar(Datum::Integer(number)) = self.nodes[id] { Some(number) } else { None }
    }

    pub(crate) fn bytes(&self, id: NodeId) -> Option<&[u8]> {
        if let GraphNode::Scalar(Datum::Bytes(bytes)) = &self.nodes[id] { Some(bytes) } else { None }
    }

    pub(crate) fn is_null(&self, id: NodeId) -> bool {
        matches!(self.nodes[id], GraphNode::Scalar(Datum::Null))
    }

    /// Repeats a shared node at each use, within the budget.
    pub(crate) fn tree(&self, root: NodeId, budget: &mut DecodeBudget, depth: Depth) -> Result<Datum<'a>> {
        Unfolding { nodes: &self.nodes, cycles: Cycles::among(self.nodes.len()), budget }.item(root, depth)
    }
}

struct Unfolding<'a, 'g> {
    nodes: &'g [GraphNode<'a>],
    cycles: Cycles,
    budget: &'g mut DecodeBudget,
}

impl<'a> Unfolding<'a, '_> {
    fn copy(&mut self, scalar: &Datum<'a>) -> Result<Datum<'a>> {
        if let Datum::Bytes(bytes) = scalar {
            self.budget.spend_copy(bytes.len())?;
        }
        Ok(scalar.clone())
    }

    fn item(&mut self, id: NodeId, depth: Depth) -> Result<Datum<'a>> {
        self.budget.spend_item()?;
        let visit = match self.cycles.enter(id) {
            Ok(visit) => visit,
            Err(marker) => return Ok(marker),
        };
        let item = match &self.nodes[id] {
            GraphNode::Scalar(scalar) => self.copy(scalar)?,
            GraphNode::Alias(other) => self.item(*other, depth.in_container()?)?,
            GraphNode::List(items) => {
                let inside = depth.in_container()?;
                Datum::List(items.iter().map(|item| self.item(*item, inside)).collect::<Result<_>>()?)
            }
            GraphNode::Map(entries) => {
                let (inside, mut members) = (depth.in_container()?, MapMembers::with_capacity(entries.len() / 2));
                for [key, value] in entries.as_chunks().0 {
                    members.push((self.item(*key, inside)?, self.item(*value, inside)?));
                }
                Datum::Map(members)
            }
            GraphNode::Object(fields) => {
                let (inside, mut members) = (depth.in_container()?, MapMembers::with_capacity(fields.len()));
                for (name, value) in fields {
                    members.push((self.copy(name)?, self.item(*value, inside)?));
                }
                Datum::Map(members)
            }
        };
        self.cycles.leave(visit);
        Ok(item)
    }
}

/// A field whose name rdbfs supplies. See [`Datum::labelled`].
pub(crate) fn labelled<'a>(label: &'static str, value: NodeId) -> (Datum<'a>, NodeId) {
    (Datum::borrowed(label.as_bytes()), value)
}
