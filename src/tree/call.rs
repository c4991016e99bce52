//! One call to the filesystem, from its first attempt to its answer.

use std::any::Any;
use std::cell::RefCell;
use std::sync::{Arc, OnceLock};

use super::node::Node;
use super::{Error, Result};
use crate::index::Wait;
use crate::rdb::{self, Kind, StoredValue, Text};
use crate::store::Library;
use crate::text::names::NameDigest;

/// The process that makes a call. `pid` is a thread ID, or 0 if it is unknown.
#[derive(Clone, Copy, Debug, Default)]
pub struct Caller {
    pub pid: u32,
    pub uid: u32,
    pub gid: u32,
}

/// Whether two thread IDs belong to the same process.
pub(crate) fn is_same_process(a: u32, b: u32) -> bool {
    a != 0 && (a == b || crate::sys::procfs::exists(&format!("{a}/task/{b}")))
}

/// Identifies a piece of slow work by its input, so that a later attempt can find the result.
pub(super) enum SlowWork {
    Render(Node),
    Load(Text<'static>),
    /// Reading a file's whole content into one buffer.
    Fetch(Node),
    /// Encoding the new content of a file in `.decoded`.
    Encode(Node, Text<'static>),
    Parse(Text<'static>, Option<Kind>),
    /// Loading a library's code together with the other libraries.
    LoadLibrary(Text<'static>, Vec<Library>),
    Compare(Text<'static>, Text<'static>),
    /// Finding out whether a text is a single line.
    FindLine(Text<'static>),
    /// Writing a key's new name into its module value.
    Rename(StoredValue, Vec<u8>),
    Seek(u64),
    SortNames(u32),
    ResolveName(NameDigest),
}

/// Whether two texts are the same input. Two attempts may each build their own copy of a draft from the same pages.
fn is_same_input(a: &Text<'_>, b: &Text<'_>) -> bool {
    a.is(b) || (matches!((a, b), (Text::Paged(_), Text::Paged(_))) && a.same(b).unwrap_or(false))
}

impl SlowWork {
    fn is(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Render(a), Self::Render(b)) | (Self::Fetch(a), Self::Fetch(b)) => a == b,
            (Self::Encode(a, x), Self::Encode(b, y)) => a == b && is_same_input(x, y),
            (Self::Load(a), Self::Load(b)) | (Self::FindLine(a), Self::FindLine(b)) => is_same_input(a, b),
            (Self::Parse(a, a_kind), Self::Parse(b, b_kind)) => a_kind == b_kind && is_same_input(a, b),
            (Self::Compare(a, x), Self::Compare(b, y)) => is_same_input(a, b) && is_same_input(x, y),
            (Self::LoadLibrary(a, x), Self::LoadLibrary(b, y)) => is_same_input(a, b) && x == y,
            (Self::Rename(a, x), Self::Rename(b, y)) => a.is(b) && x == y,
            (Self::Seek(a), Self::Seek(b)) => a == b,
            (Self::SortNames(a), Self::SortNames(b)) => a == b,
            (Self::ResolveName(a), Self::ResolveName(b)) => a == b,
            _ => false,
        }
    }
}

type WorkResult = Arc<OnceLock<Box<dyn Any + Send + Sync>>>;

/// A call in progress, with the results of its slow work so far. The results belong to the call and not to a cache, so
/// neither a busy writer nor an eviction can restart it for ever. Its answer is true of some moment during the call.
#[derive(Default)]
pub struct Call {
    pub(crate) caller: Caller,
    jobs: RefCell<Vec<(SlowWork, WorkResult)>>,
}

impl Call {
    pub fn by(caller: Caller) -> Self {
        Self { caller, jobs: RefCell::default() }
    }

    /// Returns the result of `work` if it was run for an earlier attempt. Otherwise fails with a wait that runs it.
    pub(super) fn slowly<T>(&self, job: SlowWork, work: impl FnOnce() -> rdb::Result<T> + Send + 'static) -> Result<T>
    where
        T: Clone + Send + Sync + 'static,
    {
        let mut jobs = self.jobs.borrow_mut();
        for (earlier, outcome) in jobs.iter() {
            if let Some(result) = outcome.get().and_then(|result| result.downcast_ref::<rdb::Result<T>>())
                && earlier.is(&job)
            {
                return Ok(result.clone()?);
            }
        }
        let outcome = WorkResult::default();
        // Drop the content that was loaded for earlier attempts: it is out of date, and may be large.
        jobs.retain(|(earlier, _)| !matches!((earlier, &job), (SlowWork::Load(_), SlowWork::Load(_))));
        jobs.push((job, outcome.clone()));
        Err(Error::NotYet(Wait::new(move || drop(outcome.set(Box::new(work()))))))
    }

    pub(super) fn has_done(&self, job: &SlowWork) -> bool {
        self.jobs.borrow().iter().any(|(earlier, outcome)| outcome.get().is_some() && earlier.is(job))
    }

    /// Runs `work` through [`Call::slowly`] if `is_long`, and otherwise at once.
    pub(super) fn work<T>(
        &self,
        is_long: bool,
        job: SlowWork,
        work: impl FnOnce() -> rdb::Result<T> + Send + 'static,
    ) -> Result<T>
    where
        T: Clone + Send + Sync + 'static,
    {
        if is_long { self.slowly(job, work) } else { Ok(work()?) }
    }
}
