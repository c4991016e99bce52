//! The content of a file that is open for writing.

use std::sync::Arc;

use crate::rdb::Text;
use crate::rdb::pages::{Meter, Pages};
use crate::store::Edit;
use crate::tree::Refusal;

pub enum State {
    /// Created or emptied on opening, by this handle, and not written since: a slow command's output may yet come.
    Emptied(u64),
    Written,
    /// The store has it, perhaps in normal form.
    Committed,
    /// A close refused it. A later write may still complete it.
    Rejected(Refusal),
    /// A write, truncation or fsync failed, or the value was changed through another path. It is never committed.
    Failed(Refusal),
}

/// How a draft began, which decides what is left if it is refused.
pub enum Origin {
    /// From the file's content. What earlier closes have committed stays.
    Edit,
    /// With a new file, of which nothing is committed yet. The file goes.
    Creation,
    /// By emptying a value, which the store still has.
    Truncation,
    /// As either of the last two, and a close has since put part of it in place of a value, as when the first of
    /// several commands with one output ends. That value comes back, unless someone else has edited it since.
    Replacement { old: Box<Edit>, ours: Box<Edit> },
}

pub struct Draft {
    pub pages: Arc<Pages>,
    pub state: State,
    pub origin: Origin,
    /// `newline=auto` leaves it as it is, because it adds to a value, or has replaced something other than one line.
    pub is_exact: bool,
}

impl Draft {
    pub fn empty(meter: &Meter, state: State, origin: Origin) -> Self {
        Self { pages: Arc::new(Pages::new(meter)), state, origin, is_exact: false }
    }

    /// A draft of what the store has.
    pub fn committed(pages: Arc<Pages>) -> Self {
        Self { pages, state: State::Committed, origin: Origin::Edit, is_exact: false }
    }

    pub fn content(&self) -> Text<'static> {
        Text::Paged(self.pages.clone())
    }

    pub fn is_uncommitted(&self) -> bool {
        matches!(self.state, State::Emptied(_) | State::Written)
    }

    pub fn is_creation(&self) -> bool {
        matches!(self.origin, Origin::Creation)
    }

    pub fn refusal(&self) -> Option<&Refusal> {
        match &self.state {
            State::Rejected(refusal) | State::Failed(refusal) => Some(refusal),
            _ => None,
        }
    }
}
