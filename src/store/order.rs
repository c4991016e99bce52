//! Iterates over a collection in order, by merging the stored elements with the edited ones.
//!
//! A position is the number of stored ranks passed plus the number of edited elements taken. An [`Order`] freezes the
//! merge, so a listing that keeps one neither skips nor repeats an element, whatever is edited meanwhile.

use std::ops::{Bound, ControlFlow};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::contents::EditedCollection;
use super::edits::{Edits, OrderedElement};
use super::slot::{ElementId, SharedElement};
use crate::index::collection::{Block, CollectionIndex};
use crate::index::{Answer, Ordinal, blocking};
use crate::rdb::element::Visit;
use crate::rdb::{Element, Elements, Extra, Kind, Name, Result};

pub(crate) type VisitElement<'v> = &'v mut dyn FnMut(u64, ElementId, &SharedElement) -> Answer<ControlFlow<()>>;

#[derive(Clone)]
pub(crate) struct Order {
    edits: Edits,
    /// The index that maps ranks to ordinals, for the types whose elements may be stored in another order.
    ranks: Option<Arc<CollectionIndex>>,
}

#[derive(Clone, Default)]
pub(crate) struct OrderCursor {
    rank: u64,
    placed_taken: u64,
    last_placed: Option<OrderedElement>,
}

impl OrderCursor {
    pub(crate) fn position(&self) -> u64 {
        self.rank + self.placed_taken
    }
}

impl Order {
    /// The cursor at a position, or `None` if it can be found only by stepping through the elements.
    pub(crate) fn cursor_at(&self, position: u64) -> Option<OrderCursor> {
        (position == 0 || self.edits.placed.is_empty())
            .then(|| OrderCursor { rank: position, ..OrderCursor::default() })
    }

    fn ordinal_at(&self, rank: u64) -> Option<Ordinal> {
        match &self.ranks {
            Some(index) => (rank < index.count).then(|| index.ordinal_at(rank)),
            None => ElementId(rank).ordinal(),
        }
    }

    /// The first rank from `rank` on whose element has been neither removed nor moved.
    fn pass_displaced(&self, kind: Kind, mut rank: u64) -> u64 {
        let Some(known) = &self.edits.known_displaced else { return rank };
        let is_at_front = rank <= known.load(Relaxed);
        rank = rank.max(known.load(Relaxed));
        while let Some(ordinal) = self.ordinal_at(rank)
            && self.edits.slots.get(&ElementId(ordinal)).is_some_and(|slot| slot.is_displaced(kind))
        {
            rank += 1;
        }
        if is_at_front {
            known.fetch_max(rank, Relaxed);
        }
        rank
    }

    fn next_placed(&self, cursor: &OrderCursor) -> Option<&OrderedElement> {
        match &cursor.last_placed {
            Some(last) => {
                self.edits.placed.range::<_, OrderedElement>((Bound::Excluded(last), Bound::Unbounded)).next()
            }
            None => self.edits.placed.get_min(),
        }
    }
}

/// The block of stored elements that an iteration is in, with the block's first ordinal.
type CurrentBlock = Option<(Ordinal, Block)>;

impl EditedCollection {
    pub(crate) fn order(&self) -> Answer<Order> {
        let ranks = if matches!(self.kind, Kind::Zset | Kind::Array) { self.whole()? } else { None };
        Ok(Order { edits: self.edits.clone(), ranks })
    }

    fn stored_at(&self, ordinal: Ordinal, current: &mut CurrentBlock) -> Answer<Option<SharedElement>> {
        let Some(stored) = &self.stored else { return Ok(None) };
        let pick = |block: &CurrentBlock| {
            let (first, elements) = block.as_ref()?;
            elements.get(ordinal.checked_sub(*first)? as usize).cloned()
        };
        if let Some(found) = pick(current) {
            return Ok(Some(found));
        }
        *current = stored.block_at(ordinal)?;
        Ok(pick(current))
    }

    /// Moves past the next element of the merge, and returns it as it was when the order was made.
    fn step(
        &self,
        order: &Order,
        cursor: &mut OrderCursor,
        current: &mut CurrentBlock,
    ) -> Answer<Option<OrderedElement>> {
        cursor.rank = order.pass_displaced(self.kind, cursor.rank);
        let stored = match order.ordinal_at(cursor.rank) {
            Some(ordinal) => {
                self.stored_at(ordinal, current)?.map(|element| OrderedElement(ElementId(ordinal), element))
            }
            None => None,
        };
        match order.next_placed(cursor) {
            Some(placed) if stored.as_ref().is_none_or(|stored| placed < stored) => {
                cursor.placed_taken += 1;
                cursor.last_placed = Some(placed.clone());
                Ok(Some(placed.clone()))
            }
            _ => {
                cursor.rank += u64::from(stored.is_some());
                Ok(stored)
            }
        }
    }

    /// Advances the cursor to a position. If this has to wait, calling it again continues where it stopped.
    pub(crate) fn seek(&self, order: &Order, cursor: &mut OrderCursor, position: u64) -> Answer<()> {
        let mut current = None;
        while cursor.position() < position && self.step(order, cursor, &mut current)?.is_some() {}
        Ok(())
    }

    /// Visits the elements after the cursor, each with the position after it. The cursor moves past the elements that
    /// `visit` has accepted, so the iteration can resume after a break or a wait.
    pub(crate) fn each_from(
        &self,
        order: &Order,
        cursor: &mut OrderCursor,
        visit: VisitElement<'_>,
    ) -> Answer<ControlFlow<()>> {
        let (mut current, mut next) = (None, cursor.clone());
        while let Some(OrderedElement(id, earlier)) = self.step(order, &mut next, &mut current)? {
            let element = match self.edits.slots.get(&id) {
                Some(slot) => slot.now.clone(),
                None if order.edits.slots.contains_key(&id) => self.original(id)?,
                None => Some(earlier),
            };
            if let Some(element) = element
                && visit(next.position(), id, &element)?.is_break()
            {
                return Ok(ControlFlow::Break(()));
            }
            cursor.clone_from(&next);
        }
        if !self.kind.is_unordered() {
            return Ok(ControlFlow::Continue(()));
        }
        // In an unordered collection the new elements come last, and their ids serve as ranks.
        for (id, slot) in self.edits.slots.range(ElementId(cursor.rank).max(ElementId::new_one(0))..) {
            if let Some(element) = &slot.now
                && visit(id.0 + 1, *id, element)?.is_break()
            {
                return Ok(ControlFlow::Break(()));
            }
            cursor.rank = id.0 + 1;
        }
        Ok(ControlFlow::Continue(()))
    }

    pub(crate) fn first(&self) -> Answer<Option<SharedElement>> {
        let mut first = None;
        let _stopped = self.each_from(&self.order()?, &mut OrderCursor::default(), &mut |_, _, element| {
            first = Some(element.clone());
            Ok(ControlFlow::Break(()))
        })?;
        Ok(first)
    }

    /// The new elements of a list, stream or array in order, each with the number of stored elements before it.
    pub(crate) fn inserts(&self, index: &CollectionIndex) -> Answer<Vec<(u64, ElementId)>> {
        let (mut inserts, mut before) = (Vec::new(), 0);
        for OrderedElement(id, element) in &self.edits.placed {
            before = self.stored_before(element, index, before)?;
            inserts.push((before, *id));
        }
        Ok(inserts)
    }

    /// How many stored elements rank before `element`, given that at least `low` do.
    fn stored_before(&self, element: &Element<'_>, index: &CollectionIndex, mut low: u64) -> Answer<u64> {
        if let Name::Position(position) = element.name {
            return Ok(position.indexes_before(index.count));
        }
        let mut high = index.count;
        while low < high {
            let middle = low + (high - low) / 2;
            let other = self.stored_at(index.ordinal_at(middle), &mut None)?;
            if other.is_some_and(|other| other.rank_order(element).is_lt()) {
                low = middle + 1;
            } else {
                high = middle;
            }
        }
        Ok(low)
    }
}

impl Elements for EditedCollection {
    fn kind(&self) -> Kind {
        self.kind
    }

    fn each(&mut self, visit: Visit<'_>) -> Result<()> {
        if let Some(stored) = &self.stored
            && self.edits.slots.is_empty()
            && !matches!(self.kind, Kind::Zset | Kind::Array)
        {
            return stored.value.open(|value| value.each(visit));
        }
        let order = blocking(|| self.order())?;
        let mut cursor = OrderCursor::default();
        let _ended = blocking(|| {
            self.each_from(&order, &mut cursor, &mut |_, _, element| {
                visit(element)?;
                Ok(ControlFlow::Continue(()))
            })
        })?;
        Ok(())
    }

    fn extra(&mut self) -> Result<Extra> {
        blocking(|| self.extra_now()).map(Arc::unwrap_or_clone)
    }
}
