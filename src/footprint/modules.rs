//! The memory of module values. Vector sets are modelled. The others are guesses, because no server with their modules
//! could be measured.

use super::allocator::{POINTER, allocation, string_object};
use super::model::Model;
use super::radix;
use super::sizes::Sizes;
use crate::rdb::module::{Module, tag};
use crate::rdb::{Data, Fault, Result, ValueReader, vector_set};

pub(crate) fn measure(model: &Model<'_>, value: &mut ValueReader<'_>) -> Result<Sizes> {
    let guess = |memory: u64, decoded: u64| Sizes { memory, decoded, elements: 0, is_guess: true };
    let stored = value.end()? - value.at;
    match value.data(&mut Vec::new()) {
        Ok(Data::Module(module)) if vector_set::is_known(&module) => {
            // A set of a later version is still valid, so fall back to a guess.
            vectors(model, &module).or_else(|_| items(&module))
        }
        Ok(Data::Module(module)) => items(&module),
        Ok(Data::Json(text)) => Ok(guess(document(&text), text.len() as u64)),
        Err(error) if !matches!(error.fault(), Fault::Unsupported(_)) => Err(error),
        _ => Ok(guess(stored, stored)),
    }
}

/// Guesses the memory of a JSON value. Both JSON modules keep a tree, in which each value and each member's name takes
/// about two words besides its text.
fn document(text: &[u8]) -> u64 {
    let nodes = 1 + memchr::memchr3_iter(b',', b':', b'[', text).count() as u64;
    text.len() as u64 + 2 * POINTER * nodes
}

/// Guesses the memory from the stored items. Filters, sketches and time series save their large blocks as they are in
/// memory.
fn items(module: &Module) -> Result<Sizes> {
    let mut sizes = Sizes { memory: 2 * POINTER, is_guess: true, ..Sizes::default() };
    module.each_item(&mut |kind, item| {
        sizes.memory += if kind == tag::STRING { allocation(item.size()) } else { POINTER };
        sizes.decoded += item.size();
        Ok(())
    })?;
    Ok(sizes)
}

fn vectors(model: &Model<'_>, module: &Module) -> Result<Sizes> {
    /// The fixed size of a set: the module's value, the set, its graph, and the header of its dictionary.
    const SET: u64 = 16 + 112 + 1792 + 8;
    const NODE: u64 = 312;
    const LAYER: u64 = 24;
    let mut sizes = Sizes { memory: SET, ..Sizes::default() };
    let mut names = Vec::new();
    let header = vector_set::read(module, &mut |vector, link_room| {
        let [name, attributes, components] =
            [&vector.name, &vector.attributes, &vector.components].map(|bytes| bytes.len() as u64);
        sizes.decoded += name + attributes + components;
        sizes.memory += allocation(NODE + LAYER * link_room.len() as u64) + allocation(components);
        sizes.memory += link_room.iter().map(|room| allocation(POINTER * room)).sum::<u64>();
        sizes.memory += 2 * POINTER + string_object(name);
        if attributes > 0 {
            sizes.memory += string_object(attributes);
        }
        names.push(vector.name.clone());
        Ok(())
    })?;
    sizes.memory += radix::tree(model.layouts, &mut names);
    if let Some((_, matrix)) = &header.projection {
        sizes.memory += allocation(matrix.len() as u64);
    }
    Ok(sizes)
}
