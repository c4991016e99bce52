//! Sets, sorted sets and hashes: one container while they are small, and otherwise a table.

use super::allocator::{POINTER, allocation, flagged_string_bytes, string, string_bytes};
use super::field_expiries;
use super::layouts::FieldForm;
use super::model::Model;
use super::packed::ContainerSize;
use super::settings::Limits;
use super::sizes::{CountingWalk, Observer};
use crate::rdb::blocks::Blocks;
use crate::rdb::release::Product;
use crate::rdb::string::canonical_integer;
use crate::rdb::{Element, Layout, Result, Value, ValueReader};

/// A field's name and value are one allocation up to this size.
const JOINED_FIELD: u64 = 128;

/// Works out whether a server packs a collection into one container, and how large that is.
struct Packing {
    limits: Limits,
    /// The size of the file's container, if the server keeps it as it is.
    stored: Option<u64>,
    built: ContainerSize,
    elements: u64,
    /// How many elements come before the first that is too long.
    before_long: Option<u64>,
}

impl Packing {
    fn new(model: &Model<'_>, value: &mut ValueReader<'_>, mut limits: Limits) -> Result<Self> {
        let layout = value.layout;
        let is_container = !layout.is_plain() && !matches!(layout, Layout::TemplateHash(_) | Layout::Intset);
        let mut stored = None;
        if is_container && model.release.loads_layout(layout) {
            // A server counts the elements of a container, and does not look at their lengths.
            limits.value = u64::MAX;
            if model.learns_settings {
                limits.entries = u64::MAX;
            }
            if model.keeps_containers(layout) {
                let reader = value.rewind()?;
                Blocks::open(reader, layout)?;
                stored = Some(reader.string_head()?.size());
            }
        }
        Ok(Self { limits, stored, built: ContainerSize::new(model.layouts.container), elements: 0, before_long: None })
    }

    fn is_packed(&self) -> bool {
        self.elements <= self.limits.entries && self.before_long.is_none()
    }

    /// Adds an element. Returns whether it was added to `built`, so that the caller can add its expiry too.
    #[inline]
    fn add(&mut self, element: &Element<'_>) -> bool {
        let name = element.name.bytes();
        if self.before_long.is_none() && element.value.text().size().max(name.len() as u64) > self.limits.value {
            self.before_long = Some(self.elements);
        }
        self.elements += 1;
        if self.stored.is_some() || !self.is_packed() {
            return false;
        }
        self.built.bytes(name);
        match &element.value {
            Value::Text(text) => self.built.text(text),
            Value::Score(score) => self.built.score(*score),
            _ => {}
        }
        true
    }

    fn memory(&self) -> Option<u64> {
        self.is_packed().then(|| allocation(self.stored.unwrap_or(self.built.bytes)))
    }
}

pub(crate) fn set(model: &Model<'_>, walk: &mut CountingWalk<'_, '_, impl Observer>) -> Result<u64> {
    let layout = walk.value.layout;
    let mut packing = Packing::new(model, walk.value, model.settings.set)?;
    let mut members = 0;
    // `width` is the size of each member in an intset, and becomes `None` at a member that is not an integer.
    let mut width = Some(2);
    walk.each(|element| {
        let name = element.name.bytes();
        packing.add(element);
        members += string(name.len() as u64);
        width = width.and_then(|so_far: u64| match canonical_integer(name)? {
            n if i16::try_from(n).is_ok() => Some(so_far),
            n if i32::try_from(n).is_ok() => Some(so_far.max(4)),
            _ => Some(8),
        });
    })?;
    let count = packing.elements;
    let is_few = count <= model.settings.intset_entries;
    let may_be_intset = if layout == Layout::Intset { is_few || model.learns_settings } else { is_few };
    if let Some(width) = width.filter(|_| may_be_intset && packing.stored.is_none()) {
        return Ok(allocation(8 + width * count));
    }
    // A set with too many members for an intset starts as a table, and stays one.
    let may_be_packed = model.layouts.packs_sets_and_lists && (is_few || layout == Layout::SetListpack);
    let table = || model.layouts.set_header + model.layouts.set_table.filled(count, count) + members;
    Ok(packing.memory().filter(|_| may_be_packed).unwrap_or_else(table))
}

/// The mean memory of a skip list's node that has this many bytes besides its levels. One node in four has another
/// level.
fn skip_list_node(bytes: u64) -> f64 {
    const LEVEL: u64 = 16;
    let (mut chance, mut mean) = (0.75, 0.0);
    for levels in 1..=8 {
        mean += chance * allocation(bytes + LEVEL * levels) as f64;
        chance /= 4.0;
    }
    mean
}

pub(crate) fn sorted_set(model: &Model<'_>, walk: &mut CountingWalk<'_, '_, impl Observer>) -> Result<u64> {
    /// The size of a node's score and backward link.
    const NODE: u64 = 16;
    let layouts = model.layouts;
    let member = |len: u64| match (layouts.embeds_members, model.release.product) {
        (false, _) => skip_list_node(NODE + POINTER) + string(len) as f64,
        (true, Product::Redis) => skip_list_node(NODE + string_bytes(len)),
        (true, Product::Valkey) => skip_list_node(NODE + 1 + string_bytes(len)),
    };
    let mut packing = Packing::new(model, walk.value, model.settings.sorted_set)?;
    // Members are mostly short, so the cost of each length is worked out once.
    let mut by_length = [0u64; 64];
    let mut members = 0.0;
    walk.each(|element| {
        packing.add(element);
        let len = element.name.bytes().len();
        match by_length.get_mut(len) {
            Some(count) => *count += 1,
            None => members += member(len as u64),
        }
    })?;
    if let Some(memory) = packing.memory() {
        return Ok(memory);
    }
    for (len, count) in (0..).zip(by_length).filter(|(_, count)| *count > 0) {
        members += count as f64 * member(len);
    }
    let count = packing.elements;
    Ok(layouts.sorted_header + layouts.sorted_table.filled(count, count) + members.round() as u64)
}

/// The memory of one field in a hash table. `expiry` is the bytes that an expiry adds to the name, or 0.
#[inline]
fn field(form: FieldForm, name: u64, value: u64, expiry: u64) -> u64 {
    match form {
        FieldForm::Apart => string(name) + string(value),
        FieldForm::Flagged => {
            let header = if name < 32 && expiry == 0 { 1 } else { 2 + u64::from(name >= 8192) * 2 };
            allocation(expiry + header + name + 1) + string(value)
        }
        FieldForm::Joined => {
            let name_bytes = if expiry > 0 { flagged_string_bytes(name) } else { string_bytes(name) };
            let joined = expiry + name_bytes + value + 4;
            if joined <= JOINED_FIELD {
                allocation(joined)
            } else {
                allocation(expiry + POINTER + flagged_string_bytes(name)) + string(value)
            }
        }
    }
}

pub(crate) fn hash(model: &Model<'_>, walk: &mut CountingWalk<'_, '_, impl Observer>) -> Result<u64> {
    let (layouts, layout) = (model.layouts, walk.value.layout);
    let form = field_expiries::ExpiryScheme::of(model.release).filter(|_| layout.has_element_expiries());
    let mut packing = Packing::new(model, walk.value, model.settings.hash)?;
    let mut fields = 0;
    let mut expiries = Vec::new();
    walk.each(|element| {
        if packing.add(element) && form.is_some() {
            packing.built.integer(element.expires.unwrap_or(0));
        }
        let mut expiry = 0;
        if let (Some(form), Some(ms)) = (form, element.expires) {
            expiries.push(ms);
            expiry = form.bytes_in_field();
        }
        fields += field(layouts.fields, element.name.bytes().len() as u64, element.value.size(), expiry);
    })?;
    let count = packing.elements;
    match (packing.memory(), form) {
        (Some(memory), None) => return Ok(memory),
        (Some(memory), Some(field_expiries::ExpiryScheme::Redis)) => {
            return Ok(memory + field_expiries::packed(layouts));
        }
        _ => {}
    }
    let is_few = count <= packing.limits.entries;
    let is_table_with_expiries = form == Some(field_expiries::ExpiryScheme::Redis) && layout.is_plain();
    let expands_for_rest = is_table_with_expiries || (!layouts.sizes_whole_hash && form.is_none());
    let planned = match packing.before_long {
        // The table is made for the fields so far, and then for the rest.
        Some(before) if is_few && expands_for_rest => before.max(count - before - 1),
        _ if is_table_with_expiries => 0,
        _ => count,
    };
    let of_expiries = form.map_or(0, |form| form.index(layouts, &mut expiries));
    Ok(layouts.hash_header + layouts.hash_table.filled(planned, count) + fields + of_expiries)
}
