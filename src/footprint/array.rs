//! The memory of an array. It is a directory of slices, and each slice is a short list of elements or a window of
//! pointers.

use super::allocator::{POINTER, allocation};
use super::model::Model;
use super::sizes::{CountingWalk, Observer};
use crate::rdb::string::canonical_integer;
use crate::rdb::{Name, Result, Text};

const ARRAY: u64 = 80;
const SLICE: u64 = 32;
/// The number of slices in one block of the directory. A directory with more slices is split into blocks.
const DIRECTORY_BLOCK: u64 = 2048;
const BLOCK_ENTRY: u64 = 24;

/// The lowest index, the highest index and the number of the elements seen so far in one slice.
#[derive(Clone, Copy)]
struct ArraySlice {
    first: u64,
    last: u64,
    count: u64,
}

fn slice_memory(model: &Model<'_>, slice: ArraySlice) -> u64 {
    let most_listed = model.settings.array_sparse_entries;
    if slice.count <= most_listed {
        let room = slice.count.next_power_of_two().max(4).min(most_listed);
        return allocation(SLICE + (2 * room).next_multiple_of(POINTER) + POINTER * room);
    }
    let window = (slice.last.abs_diff(slice.first) + 1).next_power_of_two().max(8);
    allocation(SLICE + POINTER * window)
}

/// The memory that an element needs besides its pointer. The pointer itself can hold seven bytes, an integer, or a
/// double whose two lowest bits are 0.
fn value_memory(text: &Text<'_>) -> u64 {
    let is_double = |bytes: &[u8]| {
        bytes.contains(&b'.') && fast_float2::parse(bytes).is_ok_and(|number: f64| number.to_bits() & 3 == 0)
    };
    match (text.size(), text.held()) {
        (..=7, _) => 0,
        (..=24, Some(bytes)) if canonical_integer(bytes).is_some() || is_double(bytes) => 0,
        (len @ ..32_768, _) => allocation(2 + len),
        (len, _) => allocation(8 + len),
    }
}

pub(crate) fn memory(model: &Model<'_>, walk: &mut CountingWalk<'_, '_, impl Observer>) -> Result<u64> {
    let slice_size = model.settings.array_slice_size;
    let block_of = |index: u64| index / slice_size / DIRECTORY_BLOCK;
    let mut memory = ARRAY;
    let mut blocks: u64 = 0;
    let mut current: Option<ArraySlice> = None;
    walk.each(|element| {
        let Name::Index(index) = element.name else { return };
        memory += value_memory(element.value.text());
        match &mut current {
            Some(slice) if slice.first / slice_size == index / slice_size => {
                slice.last = index;
                slice.count += 1;
            }
            _ => {
                blocks += u64::from(current.is_none_or(|slice| block_of(slice.first) != block_of(index)));
                memory += current.map_or(0, |slice| slice_memory(model, slice));
                current = Some(ArraySlice { first: index, last: index, count: 1 });
            }
        }
    })?;
    let Some(last) = current else { return Ok(memory) };
    let directory = if block_of(last.first) == 0 {
        allocation(POINTER * (last.first / slice_size + 1).next_power_of_two())
    } else {
        blocks * POINTER * DIRECTORY_BLOCK + allocation(BLOCK_ENTRY * blocks.next_power_of_two().max(4))
    };
    Ok(memory + slice_memory(model, last) + directory)
}
