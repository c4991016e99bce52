//! Reading a collection through its edits.

use std::sync::Arc;

use super::edits::Edits;
use super::slot::{ElementId, SharedElement};
use crate::index::Answer;
use crate::index::collection::{CollectionIndex, IndexedCollection};
use crate::rdb::stream::StreamMeta;
use crate::rdb::{Extra, Kind, Name};
use crate::text::names::Ident;

#[derive(Clone)]
pub(crate) struct EditedCollection {
    pub(crate) kind: Kind,
    pub(crate) stored: Option<Arc<IndexedCollection>>,
    pub(crate) edits: Edits,
}

impl EditedCollection {
    /// The index of the whole stored value, if there is one.
    pub(crate) fn whole(&self) -> Answer<Option<Arc<CollectionIndex>>> {
        self.stored.as_ref().map(IndexedCollection::whole).transpose()
    }

    pub(crate) fn count(&self) -> Answer<u64> {
        Ok(self.whole()?.map_or(0, |whole| whole.count) + self.edits.added.len() as u64 - self.edits.removed)
    }

    /// The element that the stored value has under this id, ignoring edits.
    pub(crate) fn original(&self, id: ElementId) -> Answer<Option<SharedElement>> {
        match (self.edits.slots.get(&id), self.stored.as_ref().zip(id.ordinal())) {
            (Some(slot), _) => Ok(slot.original.clone()),
            (None, Some((stored, ordinal))) => stored.element(ordinal),
            (None, None) => Ok(None),
        }
    }

    pub(crate) fn get(&self, id: ElementId) -> Answer<Option<SharedElement>> {
        match self.edits.slots.get(&id) {
            Some(slot) => Ok(slot.now.clone()),
            None => self.original(id),
        }
    }

    /// The id of the element with this name, even if the element has been removed.
    pub(crate) fn id_of(&self, ident: &Ident) -> Answer<Option<ElementId>> {
        match (self.edits.added.get(ident), &self.stored) {
            (None, Some(stored)) => Ok(stored.find(ident)?.map(|found| ElementId(found.0))),
            (added, _) => Ok(added.copied()),
        }
    }

    pub(crate) fn find(&self, ident: &Ident) -> Answer<Option<(ElementId, SharedElement)>> {
        let Some(id) = self.id_of(ident)? else { return Ok(None) };
        Ok(self.get(id)?.map(|element| (id, element)))
    }

    /// What the stored value has besides its elements: a stream's metadata or an array's cursor.
    pub(crate) fn stored_extra(&self) -> Answer<Extra> {
        if self.kind == Kind::Stream {
            return Ok(self.whole()?.map_or(Extra::Stream(Box::default()), |whole| whole.extra.clone()));
        }
        Ok(self.stored.as_ref().and_then(|stored| stored.head.cursor).map_or(Extra::None, Extra::Cursor))
    }

    pub(crate) fn extra_now(&self) -> Answer<Arc<Extra>> {
        match &self.edits.extra {
            Some(extra) => Ok(extra.clone()),
            None => self.stored_extra().map(Arc::new),
        }
    }

    pub(crate) fn stream_meta(&self) -> Answer<StreamMeta> {
        match &*self.extra_now()? {
            Extra::Stream(meta) => Ok((**meta).clone()),
            _ => Ok(StreamMeta::default()),
        }
    }

    /// The highest entry ID in a stream.
    pub(crate) fn top(&self) -> Answer<Option<Name<'static>>> {
        let added = self.edits.placed.get_max().map(|placed| placed.1.name.clone());
        for ordinal in (0..self.whole()?.map_or(0, |whole| whole.count)).rev() {
            if let Some(last) = self.get(ElementId(ordinal))? {
                return Ok(added.max(Some(last.name.clone())));
            }
        }
        Ok(added)
    }
}
