//! Reading a collection through its edits.

use std::collections::HashSet;
use std::sync::Arc;

use super::key::{Edits, ElementId, SharedElement};
use crate::rdb::element::Visit;
use crate::rdb::stream::StreamMeta;
use crate::rdb::{Element, Elements, Extra, Kind, Name, Result};
use crate::snapshot::collection::{Block, Collection, CollectionIndex};
use crate::snapshot::{Answer, Ordinal, blocking};
use crate::text::names::Ident;

pub struct Contents {
    pub kind: Kind,
    pub stored: Option<Arc<Collection>>,
    pub edits: Edits,
}

/// Where the edited elements of an ordered collection go among the stored ones.
/// A listing keeps one from start to end, so that edits meanwhile make it neither skip nor repeat.
#[derive(Default)]
pub struct Order {
    /// Each with the number of stored elements before it; ascending.
    pub inserts: Vec<(u64, ElementId)>,
    /// Stored elements that are among the inserts.
    moved: HashSet<ElementId>,
    whole: Option<Arc<CollectionIndex>>,
}

impl Order {
    /// How many inserts come before a position of the listing.
    fn inserts_before(&self, position: u64) -> usize {
        let (mut low, mut high) = (0, self.inserts.len());
        while low < high {
            let middle = (low + high) / 2;
            if self.inserts[middle].0 + (middle as u64) < position { low = middle + 1 } else { high = middle }
        }
        low
    }
}

impl Contents {
    pub fn whole(&self) -> Answer<Option<Arc<CollectionIndex>>> {
        self.stored.as_ref().map(Collection::whole).transpose()
    }

    pub fn count(&self) -> Answer<u64> {
        Ok(self.whole()?.map_or(0, |whole| whole.count) + self.edits.added.len() as u64 - self.edits.removed)
    }

    /// What the stored value has under this id.
    pub fn original(&self, id: ElementId) -> Answer<Option<SharedElement>> {
        match (self.edits.slots.get(&id), self.stored.as_ref().zip(id.ordinal())) {
            (Some(slot), _) => Ok(slot.original.clone()),
            (None, Some((stored, ordinal))) => stored.element(ordinal),
            (None, None) => Ok(None),
        }
    }

    pub fn get(&self, id: ElementId) -> Answer<Option<SharedElement>> {
        self.edits.slots.get(&id).map_or_else(|| self.original(id), |slot| Ok(slot.now.clone()))
    }

    /// The id that a name has, also if its element was removed.
    pub fn id_of(&self, ident: &Ident) -> Answer<Option<ElementId>> {
        match (self.edits.added.get(ident), &self.stored) {
            (None, Some(stored)) => Ok(stored.find(ident)?.map(|found| ElementId(found.0))),
            (added, _) => Ok(added.copied()),
        }
    }

    pub fn find(&self, ident: &Ident) -> Answer<Option<(ElementId, SharedElement)>> {
        let Some(id) = self.id_of(ident)? else { return Ok(None) };
        Ok(self.get(id)?.map(|element| (id, element)))
    }

    pub fn extra_now(&self) -> Answer<Arc<Extra>> {
        Ok(match (&self.edits.extra, self.kind) {
            (Some(extra), _) => extra.clone(),
            (None, Kind::Stream) => {
                self.whole()?.map_or(Extra::Stream(Box::default()), |whole| whole.extra.clone()).into()
            }
            (None, _) => {
                self.stored.as_ref().and_then(|stored| stored.head.cursor).map_or(Extra::None, Extra::Cursor).into()
            }
        })
    }

    pub fn stream_meta(&self) -> Answer<StreamMeta> {
        Ok(if let Extra::Stream(meta) = &*self.extra_now()? { (**meta).clone() } else { StreamMeta::default() })
    }

    /// The highest name in a stream.
    pub fn top(&self) -> Answer<Option<Name<'static>>> {
        let mut top = self.edits.added.get_max().and_then(|(_, id)| self.edits.slots.get(id)?.now.clone());
        for ordinal in (0..self.whole()?.map_or(0, |whole| whole.count)).rev() {
            if let Some(last) = self.get(ElementId(ordinal))? {
                top = top.filter(|added| added.name > last.name).or(Some(last));
                break;
            }
        }
        Ok(top.map(|element| element.name.clone()))
    }

    fn is_ordered(&self) -> bool {
        !matches!(self.kind, Kind::Hash | Kind::Set)
    }

    pub fn order(&self) -> Answer<Order> {
        let mut placed: Vec<(ElementId, &SharedElement)> = Vec::new();
        if self.is_ordered() {
            let is_placed = |id: ElementId| self.kind == Kind::Zset || id.ordinal().is_none();
            placed.extend(
                self.edits
                    .slots
                    .iter()
                    .filter(|(id, _)| is_placed(**id))
                    .filter_map(|(id, slot)| Some((*id, slot.now.as_ref()?))),
            );
        }
        if placed.is_empty() && !matches!(self.kind, Kind::Zset | Kind::Array) {
            return Ok(Order::default());
        }
        placed.sort_by(|a, b| a.1.rank_order(b.1));
        let mut order = Order { whole: self.whole()?, ..Order::default() };
        for (id, element) in placed {
            let low = order.inserts.last().map_or(0, |last| last.0);
            order.inserts.push((self.stored_before(element, order.whole.as_deref(), low)?, id));
            order.moved.extend(id.ordinal().map(ElementId));
        }
        Ok(order)
    }

    /// How many stored elements rank before `element`, given that at least `low` do.
    fn stored_before(&self, element: &Element<'_>, whole: Option<&CollectionIndex>, mut low: u64) -> Answer<u64> {
        let Some((stored, whole)) = self.stored.as_ref().zip(whole) else { return Ok(0) };
        if let Name::Position(position) = element.name {
            return Ok(position.indexes_before(whole.count));
        }
        let mut high = whole.count;
        while low < high {
            let middle = low + (high - low) / 2;
            let is_before =
                stored.element(whole.ordinal_at(middle))?.is_some_and(|other| other.rank_order(element).is_lt());
            if is_before { low = middle + 1 } else { high = middle }
        }
        Ok(low)
    }

    /// Visits the elements from a position on, until `visit` returns false, and returns whether it never did.
    /// `visit` gets the position after each element.
    pub fn each_from(
        &self,
        order: &Order,
        from: u64,
        visit: &mut dyn FnMut(u64, ElementId, &SharedElement) -> Answer<bool>,
    ) -> Answer<bool> {
        let mut current: Option<(Ordinal, Block)> = None;
        let mut insert = order.inserts_before(from);
        let mut position = from;
        while ElementId(position).ordinal().is_some() {
            let rank = position - insert as u64;
            position += 1;
            let (id, element) = match order.inserts.get(insert).filter(|next| next.0 == rank) {
                Some((_, id)) => {
                    insert += 1;
                    (*id, self.get(*id)?)
                }
                None => {
                    let Some((id, stored)) = self.stored_at(order, rank, &mut current)? else { break };
                    let now = self.edits.slots.get(&id).map_or(Some(stored), |slot| slot.now.clone());
                    (id, now.filter(|_| !order.moved.contains(&id)))
                }
            };
            if let Some(element) = element
                && !visit(position, id, &element)?
            {
                return Ok(false);
            }
        }
        if !self.is_ordered() {
            for (id, slot) in self.edits.slots.range(ElementId(from).max(ElementId::new_one(0))..) {
                if let Some(element) = &slot.now
                    && !visit(id.0 + 1, *id, element)?
                {
                    return Ok(false);
                }
            }
        }
        Ok(true)
    }

    fn stored_at(
        &self,
        order: &Order,
        rank: u64,
        current: &mut Option<(Ordinal, Block)>,
    ) -> Answer<Option<(ElementId, SharedElement)>> {
        let ordinal =
            order.whole.as_ref().map_or(Some(rank), |whole| (rank < whole.count).then(|| whole.ordinal_at(rank)));
        let Some((stored, ordinal)) = self.stored.as_ref().zip(ordinal) else { return Ok(None) };
        let pick = |block: &Option<(Ordinal, Block)>| {
            let (first, elements) = block.as_ref()?;
            Some((ElementId(ordinal), elements.get(ordinal.checked_sub(*first)? as usize)?.clone()))
        };
        if let Some(found) = pick(current) {
            return Ok(Some(found));
        }
        *current = stored.block_at(ordinal)?;
        Ok(pick(current))
    }

    /// The first element that `wanted` accepts.
    pub fn first(&self, wanted: impl Fn(&Element<'_>) -> bool) -> Answer<Option<SharedElement>> {
        let mut first = None;
        self.each_from(&self.order()?, 0, &mut |_, _, element| {
            first = wanted(element).then(|| element.clone());
            Ok(first.is_none())
        })?;
        Ok(first)
    }
}

impl Elements for Contents {
    fn kind(&self) -> Kind {
        self.kind
    }

    fn each(&mut self, visit: Visit<'_>) -> Result<()> {
        let is_as_stored = self.edits.slots.is_empty() && !matches!(self.kind, Kind::Zset | Kind::Array);
        if let Some(stored) = self.stored.as_ref().filter(|_| is_as_stored) {
            return stored.value.open(|value| value.each(visit));
        }
        let (order, mut from) = (blocking(|| self.order())?, 0);
        blocking(|| {
            self.each_from(&order, from, &mut |next, _, element| {
                from = next;
                Ok(visit(element).map(|()| true)?)
            })
        })
        .map(drop)
    }

    fn extra(&mut self) -> Result<Extra> {
        blocking(|| self.extra_now()).map(Arc::unwrap_or_clone)
    }
}
