//! The content of a file that is open for writing.

use std::sync::Arc;

use crate::rdb::Text;
use crate::rdb::pages::{Meter, Pages};
use crate::store::Edit;
use crate::tree::Refusal;

pub(crate) enum DraftState {
    /// This handle created or emptied the file on opening, and nothing is written yet. A slow command may still write.
    Emptied(u64),
    Written,
    /// The store has the content, perhaps in a normalised form.
    Committed,
    /// A close refused the content. A later write may still make it valid.
    Rejected(Refusal),
    /// A write, truncation or fsync failed, or the value was changed through another path. The draft is never
    /// committed.
    Failed(Refusal),
}

/// How a draft began, which decides what is left if it is refused.
pub(crate) enum DraftOrigin {
    /// The draft began as the file's content. What earlier closes have committed stays.
    Edit,
    /// The draft belongs to a new file, of which nothing is committed yet. The file is removed.
    Creation,
    /// The draft began by emptying a file. The store still has the old value, which stays.
    Truncation,
    /// The draft began as a creation or truncation, and a close has since committed part of it over a value. That
    /// happens when several commands share one output. The old value is restored, unless someone else has edited it
    /// since.
    Replacement { old: Box<Edit>, ours: Box<Edit> },
}

pub(crate) struct Draft {
    pub(crate) pages: Arc<Pages>,
    pub(crate) state: DraftState,
    pub(crate) origin: DraftOrigin,
    /// Whether `newline=auto` leaves the content alone, because it extends a value or replaced one that was not one
    /// line.
    pub(crate) is_exact: bool,
}

impl Draft {
    pub(crate) fn empty(meter: &Meter, state: DraftState, origin: DraftOrigin) -> Self {
        Self { pages: Arc::new(Pages::new(meter)), state, origin, is_exact: false }
    }

    /// A draft whose content the store already has.
    pub(crate) fn committed(pages: Arc<Pages>) -> Self {
        Self { pages, state: DraftState::Committed, origin: DraftOrigin::Edit, is_exact: false }
    }

    pub(crate) fn content(&self) -> Text<'static> {
        Text::Paged(self.pages.clone())
    }

    pub(crate) fn is_uncommitted(&self) -> bool {
        matches!(self.state, DraftState::Emptied(_) | DraftState::Written)
    }

    pub(crate) fn is_creation(&self) -> bool {
        matches!(self.origin, DraftOrigin::Creation)
    }

    pub(crate) fn refusal(&self) -> Option<&Refusal> {
        match &self.state {
            DraftState::Rejected(refusal) | DraftState::Failed(refusal) => Some(refusal),
            _ => None,
        }
    }
}
