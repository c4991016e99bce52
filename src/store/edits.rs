//! The edits of one collection, a slot per element.

use std::cmp::Ordering;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use imbl::{OrdMap, OrdSet};

use super::slot::{EditSlot, ElementId, SharedElement};
use crate::index::collection::IndexedCollection;
use crate::rdb::{Element, Extra, Kind, StreamId};
use crate::text::names::Ident;

/// The memory that a slot takes in the maps, not counting its elements.
const SLOT_BYTES: u64 = 256;

/// An edited element that must be merged into the order of the stored elements. These sort in the order of a listing.
#[derive(Clone)]
pub(crate) struct OrderedElement(pub(crate) ElementId, pub(crate) SharedElement);

impl Ord for OrderedElement {
    fn cmp(&self, other: &Self) -> Ordering {
        self.1.rank_order(&other.1)
    }
}

impl PartialOrd for OrderedElement {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for OrderedElement {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for OrderedElement {}

#[derive(Clone, Default)]
pub(crate) struct Edits {
    pub(crate) slots: OrdMap<ElementId, EditSlot<Element<'static>>>,
    /// The elements that the stored value lacks, by name.
    pub(crate) added: OrdMap<Ident, ElementId>,
    pub(crate) removed: u64,
    pub(crate) extra: Option<Arc<Extra>>,
    /// The edited elements to merge into the stored order. It is empty for a hash or set, which has no order.
    pub(super) placed: OrdSet<OrderedElement>,
    /// How many leading stored elements are known to be removed or moved, so that the next listing can skip them. Each
    /// version of `slots` has its own counter.
    pub(super) known_displaced: Option<Arc<AtomicU64>>,
    pub(super) next_element: u64,
    /// The memory that the slots take, not counting pages.
    pub(super) bytes: u64,
    /// The decoded size of the edited elements.
    pub(super) size: u64,
    /// A stream's highest deleted ID before the latest removal. It is restored if the removed entry comes back.
    pub(super) earlier_max_deleted: Option<StreamId>,
    /// The index of a long collection. Holding it here keeps the cache from evicting it, as the save will need it.
    pub(super) pinned: Option<Arc<IndexedCollection>>,
}

impl EditSlot<Element<'static>> {
    /// Whether the stored element has been removed, or may have moved to another rank.
    pub(super) fn is_displaced(&self, kind: Kind) -> bool {
        self.original.is_some() && (self.now.is_none() || kind == Kind::Zset)
    }

    fn placed(&self, kind: Kind, id: ElementId) -> Option<OrderedElement> {
        let has_own_place = match kind {
            _ if kind.is_unordered() => false,
            Kind::Zset => true,
            _ => self.original.is_none(),
        };
        if has_own_place { Some(OrderedElement(id, self.now.clone()?)) } else { None }
    }

    fn weight(&self) -> u64 {
        SLOT_BYTES + self.original.iter().chain(&self.now).map(|element| element.weight()).sum::<u64>()
    }
}

impl Edits {
    pub(crate) fn is_empty(&self) -> bool {
        self.slots.is_empty() && self.extra.is_none()
    }

    /// Records an element's new state. `stored` is the element that the dump has under this id.
    pub(super) fn set(&mut self, kind: Kind, id: ElementId, stored: Option<SharedElement>, now: Option<SharedElement>) {
        let was_displaced = self.take_slot(kind, id).is_some_and(|old| old.is_displaced(kind));
        let slot = EditSlot { original: stored, now };
        let is_back = was_displaced && (slot.is_pristine() || !slot.is_displaced(kind));
        let known = match &self.known_displaced {
            Some(known) if !is_back => known.load(Relaxed),
            _ => 0,
        };
        self.known_displaced = Some(Arc::new(known.into()));
        if !slot.is_pristine() {
            self.put_slot(kind, id, slot);
        }
    }

    fn take_slot(&mut self, kind: Kind, id: ElementId) -> Option<EditSlot<Element<'static>>> {
        let slot = self.slots.remove(&id)?;
        self.bytes -= slot.weight();
        match &slot.now {
            None => self.removed -= 1,
            Some(element) => {
                self.size -= element.size();
                if slot.original.is_none() {
                    self.added.remove(&Ident::of(&element.name));
                }
            }
        }
        if let Some(placed) = slot.placed(kind, id) {
            self.placed.remove(&placed);
        }
        Some(slot)
    }

    fn put_slot(&mut self, kind: Kind, id: ElementId, slot: EditSlot<Element<'static>>) {
        self.bytes += slot.weight();
        match &slot.now {
            None => self.removed += 1,
            Some(element) => {
                self.size += element.size();
                if slot.original.is_none() {
                    self.added.insert(Ident::of(&element.name), id);
                }
            }
        }
        if let Some(placed) = slot.placed(kind, id) {
            self.placed.insert(placed);
        }
        self.slots.insert(id, slot);
    }
}
