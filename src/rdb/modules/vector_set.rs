//! Vector sets: named vectors, and the graph of links by which a server searches them.
//!
//! A server saves the elements in the reverse of the order that it loaded them in, and sorts their links as it loads.

use std::collections::HashSet;
use std::hash::BuildHasher;

use super::module::{ItemReader, Module};
use crate::rdb::error::Result;
use crate::rdb::formats::module_id;

pub(crate) const MODULE: &str = "vectorset";
const HAS_PROJECTION: u64 = 1;
const HAS_ATTRIBUTES: u64 = 2;
const MAX_DIMENSIONS: u64 = 1 << 16;
/// The highest `M`, the number of links per element, that a set can have. A layer has room for up to four times that.
const MAX_LINKS: u64 = 4096;
const NEWEST_NODE_VERSION: u64 = 1;

#[derive(Clone, Copy, Hash)]
pub(crate) enum Quantisation {
    None,
    Int8,
    Binary,
}

/// What a set's elements have in common.
#[derive(Hash)]
pub(crate) struct VectorSetHeader {
    pub(crate) dimensions: u64,
    pub(crate) count: u64,
    pub(crate) quantisation: Quantisation,
    /// How many links an element is given.
    links: u64,
    has_attributes: bool,
    /// The input dimensions and the projection matrix, if the set reduces its vectors.
    pub(crate) projection: Option<(u64, Vec<u8>)>,
}

/// An element as clients see it.
#[derive(Hash)]
pub(crate) struct Vector {
    pub(crate) name: Vec<u8>,
    pub(crate) attributes: Vec<u8>,
    pub(crate) components: Vec<u8>,
    /// The norm and the range by which the components are scaled.
    scale: u64,
}

/// The state for checking the graph while its elements are read.
#[derive(Default)]
struct GraphCheck {
    ids: HashSet<u64>,
    hasher: foldhash::quality::RandomState,
    /// The XOR of the hashes of all links. A link and its reverse cancel out, so this must end at 0.
    unpaired: u64,
    /// The capacity for links in each layer of the latest node.
    link_room: Vec<u64>,
}

pub(crate) fn is_known(value: &Module) -> bool {
    value.is_of(MODULE) && module_id::encver_of(value.id) == 0
}

impl VectorSetHeader {
    pub(crate) fn read(items: &mut ItemReader) -> Result<Self> {
        let (dimensions, count, config) = (items.unsigned()?, items.unsigned()?, items.unsigned()?);
        let flags = items.unsigned()?;
        let quantisation = [Quantisation::None, Quantisation::Int8, Quantisation::Binary].get(config as usize & 0xff);
        let (1..=MAX_DIMENSIONS, Some(&quantisation)) = (dimensions, quantisation) else {
            return Err(items.bad("has impossible dimensions, or an unknown quantisation"));
        };
        let projection = if flags & HAS_PROJECTION != 0 { Some(read_projection(items, dimensions)?) } else { None };
        let has_attributes = flags & HAS_ATTRIBUTES != 0;
        Ok(Self { dimensions, count, quantisation, links: config >> 8, has_attributes, projection })
    }

    fn vector_size(&self) -> u64 {
        match self.quantisation {
            Quantisation::None => 4 * self.dimensions,
            Quantisation::Int8 => self.dimensions,
            Quantisation::Binary => 8 * self.dimensions.div_ceil(64),
        }
    }
}

impl Vector {
    /// The components as `VEMB` gives them.
    pub(crate) fn values(&self, header: &VectorSetHeader) -> impl Iterator<Item = f32> {
        let (norm, range) = (f32::from_bits(self.scale as u32), f32::from_bits((self.scale >> 32) as u32));
        (0..header.dimensions as usize).map(move |index| match header.quantisation {
            Quantisation::None => f32::from_le_bytes(self.components.as_chunks().0[index]) * norm,
            Quantisation::Int8 => f32::from(self.components[index] as i8) * range / 127.0 * norm,
            Quantisation::Binary if self.components[index / 8] >> (index % 8) & 1 == 1 => 1.0,
            Quantisation::Binary => -1.0,
        })
    }
}

/// A callback that takes an element, and the capacity for links in each of its layers.
type VisitVector<'v> = &'v mut dyn FnMut(&Vector, &[u64]) -> Result<()>;

/// Visits each element. Fails if a server would refuse the set.
pub(crate) fn read(value: &Module, visit: VisitVector<'_>) -> Result<VectorSetHeader> {
    let items = &mut value.reader()?;
    let header = VectorSetHeader::read(items)?;
    let mut graph = GraphCheck::default();
    let mut names = HashSet::new();
    for _ in 0..header.count {
        let name = items.string()?;
        let attributes = if header.has_attributes { items.string()? } else { Vec::new() };
        let components = items.string()?;
        if components.len() as u64 != header.vector_size() {
            return Err(items.bad("has a vector of the wrong size"));
        }
        if !names.insert(name.clone()) {
            return Err(items.bad("has an element twice"));
        }
        let scale = graph.read_node(items)?;
        visit(&Vector { name, attributes, components, scale }, &graph.link_room)?;
    }
    items.end()?;
    if graph.unpaired != 0 {
        return Err(items.bad("has a link with none back"));
    }
    Ok(header)
}

fn read_projection(items: &mut ItemReader, dimensions: u64) -> Result<(u64, Vec<u8>)> {
    let input = items.unsigned()?;
    let matrix = items.string()?;
    if !(1..=MAX_DIMENSIONS).contains(&input) || matrix.len() as u64 != 4 * input * dimensions {
        return Err(items.bad("has a projection of the wrong size"));
    }
    Ok((input, matrix))
}

impl GraphCheck {
    /// Reads an element's node in the graph, and returns the element's scale.
    fn read_node(&mut self, items: &mut ItemReader) -> Result<u64> {
        let stated = items.unsigned()?;
        let (id, level_and_version) = (items.unsigned()?, items.unsigned()?);
        let version = level_and_version >> 24 & 0xff;
        if version > NEWEST_NODE_VERSION || !self.ids.insert(id) {
            return Err(items.bad("has a node of an unknown version, or two with one ID"));
        }
        // Count the node's numbers, starting with its ID, its level and its scale.
        let mut numbers = 3;
        self.link_room.clear();
        for layer in 0..=level_and_version & 0xff {
            let (count, room) = (items.unsigned()?, items.unsigned()?);
            if count > room || room > 4 * MAX_LINKS {
                return Err(items.bad("has a node with too many links"));
            }
            self.link_room.push(room);
            let mut links = HashSet::from([id]);
            for _ in 0..count {
                let other = items.unsigned()?;
                if !links.insert(other) {
                    return Err(items.bad("has a link twice, or one from a node to itself"));
                }
                self.unpaired ^= self.hasher.hash_one((id.min(other), id.max(other), layer));
            }
            // From version 1 on, a layer says which of its links is the worst.
            if version > 0 && items.unsigned()? & 0xffff_ffff >= count && count > 0 {
                return Err(items.bad("has a node whose worst link is none of its links"));
            }
            numbers += 2 + count + version;
        }
        if stated != numbers {
            return Err(items.bad("has a node of the wrong size"));
        }
        items.unsigned()
    }
}
