//! Bloom filters and the other sketches. The items that were added cannot be read back, so each value shows its
//! parameters, and a digest of its tables by which two values can be compared.

use serde_json::{Value as Json, json};
use xxhash_rust::xxh3::Xxh3;

use super::document::Document;
use crate::rdb::module::{ItemReader, Module};
use crate::rdb::{Result, module_id};
use crate::text::json_out::bytes_value;

/// The digest of the next item, which may be larger than memory.
fn digest(items: &mut ItemReader) -> Result<String> {
    let mut hasher = Xxh3::new();
    items.text(&mut Vec::new())?.pieces(&mut |piece| {
        hasher.update(piece);
        Ok(())
    })?;
    Ok(format!("{:016x}", hasher.digest()))
}

fn unsigned_members(items: &mut ItemReader, document: &mut Document<'_>, names: &[&str]) -> Result<()> {
    for name in names {
        document.member(name, items.unsigned()?)?;
    }
    Ok(())
}

/// Writes the rest of a value as a list of `count` entries, and checks that the value ends there.
fn last_list(
    mut items: ItemReader,
    document: &mut Document<'_>,
    (name, count): (&str, u64),
    read: impl Fn(&mut ItemReader, u64) -> Result<Json>,
) -> Result<()> {
    document.list(name, |list| {
        for index in 0..count {
            list.item(read(&mut items, index)?.to_string().as_bytes())?;
        }
        Ok(())
    })?;
    items.end()
}

pub(crate) fn bloom(value: &Module, document: &mut Document<'_>) -> Result<()> {
    const NON_SCALING: u64 = 8;
    let (mut items, encoding) = (value.reader()?, module_id::encver_of(value.id));
    document.member("items", items.unsigned()?)?;
    let filters = items.unsigned()?;
    let options = if encoding >= 2 { items.unsigned()? } else { 0 };
    let expansion = if encoding >= 4 { items.unsigned()? } else { 2 };
    document.member("expansion", (options & NON_SCALING == 0).then_some(expansion))?;
    last_list(items, document, ("filters", filters), |items, _| {
        let (capacity, error_rate, hashes) = (items.unsigned()?, items.double()?, items.unsigned()?);
        let bits_per_item = items.double()?;
        let mut bits = (capacity as f64 * bits_per_item) as u64;
        if encoding > 0 {
            bits = items.unsigned()?;
            // Skip the power of two that the size was rounded to.
            items.unsigned()?;
        }
        let (digest, count) = (digest(items)?, items.unsigned()?);
        Ok(json!({
            "capacity": capacity, "items": count, "error_rate": error_rate, "hashes": hashes, "bits": bits, "digest": digest
        }))
    })
}

pub(crate) fn valkey_bloom(value: &Module, document: &mut Document<'_>) -> Result<()> {
    let mut items = value.reader()?;
    let filters = items.unsigned()?;
    document.member("expansion", Some(items.unsigned()?).filter(|expansion| *expansion > 0))?;
    document.member("error_rate", items.double()?)?;
    document.member("tightening_ratio", items.double()?)?;
    document.member("random_seed", items.unsigned()? != 0)?;
    last_list(items, document, ("filters", filters), |items, index| {
        let (digest, capacity) = (digest(items)?, items.unsigned()?);
        // A filter is added only when the one before is full.
        let count = if index + 1 == filters { items.unsigned()? } else { capacity };
        Ok(json!({ "capacity": capacity, "items": count, "digest": digest }))
    })
}

pub(crate) fn cuckoo(value: &Module, document: &mut Document<'_>) -> Result<()> {
    let (mut items, can_expand) = (value.reader()?, module_id::encver_of(value.id) >= 4);
    let (filters, first_buckets) = (items.unsigned()?, items.unsigned()?);
    document.member("items", items.unsigned()?)?;
    if can_expand {
        unsigned_members(&mut items, document, &["deleted", "bucket_size", "max_iterations", "expansion"])?;
    }
    last_list(items, document, ("filters", filters), |items, _| {
        let buckets = if can_expand { items.unsigned()? } else { first_buckets };
        Ok(json!({ "buckets": buckets, "digest": digest(items)? }))
    })
}

pub(crate) fn count_min(value: &Module, document: &mut Document<'_>) -> Result<()> {
    let mut items = value.reader()?;
    unsigned_members(&mut items, document, &["width", "depth", "count"])?;
    document.member("digest", digest(&mut items)?)?;
    items.end()
}

pub(crate) fn top_k(value: &Module, document: &mut Document<'_>) -> Result<()> {
    /// The size of a heap slot: a fingerprint, a length, a 64-bit pointer, the count and padding.
    const SLOT: usize = 24;
    let mut items = value.reader()?;
    let k = items.unsigned()?;
    document.member("k", k)?;
    unsigned_members(&mut items, document, &["width", "depth"])?;
    document.member("decay", items.double()?)?;
    document.member("digest", digest(&mut items)?)?;
    let heap = items.string()?;
    if Some(heap.len() as u64) != k.checked_mul(SLOT as u64) {
        return Err(items.bad("has a heap of the wrong size"));
    }
    let mut top: Vec<(u32, Vec<u8>)> = Vec::new();
    for &[.., a, b, c, d, _, _, _, _] in heap.as_chunks::<SLOT>().0 {
        let (count, mut item) = (u32::from_le_bytes([a, b, c, d]), items.string()?);
        // Each item is stored with a final NUL.
        item.pop();
        if count > 0 {
            top.push((count, item));
        }
    }
    top.sort_by(|a, b| b.0.cmp(&a.0).then_with(|| a.1.cmp(&b.1)));
    last_list(items, document, ("top", top.len() as u64), |_, index| {
        let (count, item) = &top[index as usize];
        Ok(json!({ "item": bytes_value(item), "count": count }))
    })
}

pub(crate) fn t_digest(value: &Module, document: &mut Document<'_>) -> Result<()> {
    let mut items = value.reader()?;
    let (compression, min, max) = (items.double()?, items.double()?, items.double()?);
    document.member("compression", compression)?;
    document.member("capacity", items.unsigned()?)?;
    // Skip the number of unmerged nodes, which is 0 after a save, and the number of compressions.
    let (count, _, _) = (items.unsigned()?, items.unsigned()?, items.unsigned()?);
    document.member("observations", items.double()? + items.double()?)?;
    document.member("min", (count > 0).then_some(min))?;
    document.member("max", (count > 0).then_some(max))?;
    let mut means: Vec<f64> = Vec::new();
    for _ in 0..count {
        means.push(items.double()?);
    }
    last_list(items, document, ("centroids", count), |items, index| {
        Ok(json!({ "mean": means[index as usize], "weight": items.double()? }))
    })
}
