//! A [`HashTable`] as a saved index stores it. The slots keep their positions, but hold fewer bits of each hash.

use std::io::{self, Write};

use serde::{Deserialize, Serialize};

use crate::index::table::{HashTable, home};
use crate::source::page_file::{PageFile, Section};

/// The number of low bytes of the hash that a slot keeps. The slot's position already implies the high bits.
const HASH_BYTES: usize = 2;
const SLOTS_PER_READ: u64 = 48;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct SavedTable {
    section: Section,
    /// The size of a slot in bytes. A slot holds the low bits of the hash, and then the ordinal plus one in as few
    /// bytes as the largest ordinal needs.
    slot_size: u8,
}

impl SavedTable {
    pub(crate) fn write(table: &HashTable, file: &PageFile) -> io::Result<Self> {
        let tighter = table.tightened();
        let table = tighter.as_ref().unwrap_or(table);
        let slot_size = HASH_BYTES + (table.count().max(1).ilog2() / 8 + 1) as usize;
        let section = file.append(|out| {
            let mut bytes = vec![0; 4096 * slot_size + 8];
            for slots in table.slots().chunks(4096) {
                for (place, slot) in slots.iter().enumerate() {
                    // All 8 bytes are copied, and the next slot overwrites the excess.
                    let packed = (slot & 0xffff_ffff) << 16 | (slot >> 32) & 0xffff;
                    bytes[place * slot_size..][..8].copy_from_slice(&packed.to_le_bytes());
                }
                out.write_all(&bytes[..slots.len() * slot_size])?;
            }
            Ok(())
        })?;
        Ok(Self { section, slot_size: slot_size as u8 })
    }

    /// Announces the first read of [`Self::candidates`].
    pub(crate) fn expect_lookup(&self, file: &PageFile, hash: u32) {
        let slot_size = u64::from(self.slot_size.max(1));
        file.expect_read(
            self.section,
            home(hash, self.section.len / slot_size) * slot_size,
            SLOTS_PER_READ * slot_size,
        );
    }

    /// Returns the ordinals of the entries that may have this hash.
    pub(crate) fn candidates(&self, file: &PageFile, hash: u32) -> io::Result<Vec<u64>> {
        let slot_size = usize::from(self.slot_size);
        if !(HASH_BYTES + 1..=8).contains(&slot_size) {
            return Err(file.fault());
        }
        let slots = self.section.len / slot_size as u64;
        let mut found = Vec::new();
        let mut at = home(hash, slots);
        let mut left = slots;
        while left > 0 {
            let count = SLOTS_PER_READ.min(slots - at).min(left);
            for slot in file.read(self.section, at * slot_size as u64, count * slot_size as u64)?.chunks(slot_size) {
                let packed = slot.iter().rev().fold(0, |packed, byte| packed << 8 | u64::from(*byte));
                let Some(ordinal) = (packed >> 16).checked_sub(1) else { return Ok(found) };
                if packed as u16 == hash as u16 {
                    found.push(ordinal);
                }
            }
            at = (at + count) % slots;
            left -= count;
        }
        Ok(found)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_entry_is_found_whatever_the_size() {
        for count in [0, 1, 255, 256, 70_000_u32] {
            // The highest hashes make probing wrap around the end of the table.
            let hashes: Vec<u32> =
                (0..count).map(|n| if n < 9 { u32::MAX - n } else { n.wrapping_mul(0x9e37_79b9) }).collect();
            let mut table = HashTable::default();
            table.extend(&hashes, 10 * hashes.len());
            let file = PageFile::create(tempfile::tempfile().unwrap(), u64::MAX);
            let saved = SavedTable::write(&table, &file).unwrap();
            assert!(saved.section.len <= 10 * u64::from(count) + 40);
            for (ordinal, hash) in (0..).zip(hashes) {
                assert!(saved.candidates(&file, hash).unwrap().contains(&ordinal));
            }
            assert!(saved.candidates(&file, 0x1234_5678).unwrap().is_empty());
        }
    }
}
