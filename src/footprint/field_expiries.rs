//! The indexes in which a hash finds the fields that expire next. In both Redis and Valkey their shape depends on the
//! order in which the fields arrive, which the model cannot follow. So the sizes of their parts are measured means.

use super::allocator::{POINTER, allocation};
use super::layouts::{FieldForm, Layouts};
use super::radix;
use super::table::HashTableKind;
use crate::rdb::Layout;
use crate::rdb::release::{Product, Release};

/// The memory of a hash's entry in its db's index of the hashes that have expiring fields.
const IN_DB: u64 = 8;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum ExpiryScheme {
    Redis,
    Valkey,
}

/// The memory that a packed Redis hash with expiring fields needs besides its container.
pub fn packed(layouts: &Layouts) -> u64 {
    IN_DB + if layouts.fields == FieldForm::Joined { 24 } else { 32 }
}

impl ExpiryScheme {
    /// The scheme of a release, or `None` if its fields cannot expire.
    pub(crate) fn of(release: &'static Release) -> Option<Self> {
        match release.product {
            Product::Redis if release.loads_layout(Layout::HashTtl) => Some(Self::Redis),
            Product::Valkey if release.loads_layout(Layout::HashTtlValkey) => Some(Self::Valkey),
            _ => None,
        }
    }

    pub(crate) fn bytes_in_field(self) -> u64 {
        if self == Self::Redis { 16 } else { 8 }
    }

    /// The memory of the index in a hash table whose fields expire at these times.
    pub(crate) fn index(self, layouts: &Layouts, times: &mut [i64]) -> u64 {
        times.sort_unstable();
        match self {
            // The table's header grows to 96 bytes.
            Self::Redis => IN_DB + 96 - layouts.hash_header + redis_index(layouts, times),
            Self::Valkey => 2 * IN_DB + valkey_index(layouts, times),
        }
    }
}

/// The memory of Redis's index. Up to 16 fields are linked through the fields themselves. More fields need a radix tree
/// of such lists, keyed by time.
fn redis_index(layouts: &Layouts, times: &[i64]) -> u64 {
    const SEGMENT: usize = 16;
    const MEAN_SEGMENT: usize = 11;
    if times.len() <= SEGMENT {
        return 0;
    }
    let mut starts: Vec<[u8; 6]> = Vec::new();
    let (mut memory, mut filled) = (0, MEAN_SEGMENT);
    // Fields with the same expiry stay together, in extra segments if necessary.
    for same in times.chunk_by(|a, b| a == b) {
        if filled + same.len() > MEAN_SEGMENT {
            let [_, _, start @ ..] = same[0].to_be_bytes();
            starts.push(start);
            memory += 16 + 24 * ((same.len() - 1) / SEGMENT) as u64;
            filled = 0;
        }
        filled += same.len();
    }
    memory + radix::tree(layouts, &mut starts)
}

/// The memory of Valkey's index. One field needs none, and up to 127 are kept in a vector. More need a radix tree of
/// vectors, each for a time window of 16 ms to 8 s. A 16 ms window with more than 127 fields is a hash table.
fn valkey_index(layouts: &Layouts, times: &[i64]) -> u64 {
    const VECTOR: usize = 127;
    const MEAN_VECTOR: usize = 90;
    let vector = |fields: usize| if fields <= 1 { 0 } else { allocation(8 + POINTER * fields as u64) };
    if times.len() <= VECTOR {
        return vector(times.len());
    }
    let mut ends: Vec<[u8; 8]> = Vec::new();
    let mut memory = 0;
    let mut add_window = |end: i64, bytes: u64| {
        ends.push(end.to_be_bytes());
        memory += bytes;
    };
    for long in times.chunk_by(|a, b| a >> 13 == b >> 13) {
        let most = if long.len() <= VECTOR { VECTOR } else { MEAN_VECTOR };
        let mut filled = 0;
        for short in long.chunk_by(|a, b| a >> 4 == b >> 4) {
            if short.len() > VECTOR {
                add_window(
                    short[0] | 15,
                    layouts.set_header + HashTableKind::Buckets.filled(VECTOR as u64, short.len() as u64),
                );
                continue;
            }
            if filled > 0 && filled + short.len() > most {
                add_window(short[0] & !15, vector(filled));
                filled = 0;
            }
            filled += short.len();
        }
        if filled > 0 {
            add_window(long[0] | 8191, vector(filled));
        }
    }
    memory + radix::tree(layouts, &mut ends)
}
