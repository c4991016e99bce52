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

/// Who asks. `pid` is a thread id, or 0 if unknown.
#[derive(Clone, Copy, Debug, Default)]
pub struct Caller {
    pub pid: u32,
    pub uid: u32,
    pub gid: u32,
}

/// Whether two thread ids are of one process.
pub fn is_same_process(a: u32, b: u32) -> bool {
    a != 0 && (a == b || crate::sys::procfs::exists(&format!("{a}/task/{b}")))
}

/// Slow work, by what it is about.
pub(super) enum Job {
    Render(Node),
    Load(Text<'static>),
    /// All of a file's content, in one piece.
    Fetch(Node),
    /// A file in `.decoded`, and its new content.
    Encode(Node, Text<'static>),
    Parse(Text<'static>, Option<Kind>),
    /// A library's code, and the libraries that it joins.
    LoadLibrary(Text<'static>, Vec<Library>),
    Compare(Text<'static>, Text<'static>),
    /// Whether a text is one line.
    FindLine(Text<'static>),
    /// A module value, and the name that it is to have.
    Rename(StoredValue, Vec<u8>),
    Seek(u64),
    SortNames(u32),
    ResolveName(NameDigest),
}

/// Two attempts may make the same draft twice, from the same pages.
fn is_same_input(a: &Text<'_>, b: &Text<'_>) -> bool {
    a.is(b) || (matches!((a, b), (Text::Paged(_), Text::Paged(_))) && a.same(b).unwrap_or(false))
}

impl Job {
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

type Outcome = Arc<OnceLock<Box<dyn Any + Send + Sync>>>;

/// It keeps the results of its slow work between attempts. They belong to the call and not to a cache, so neither a
/// busy writer nor an eviction can make it start over for ever; an answer is as of some moment during the call.
#[derive(Default)]
pub struct Call {
    pub caller: Caller,
    jobs: RefCell<Vec<(Job, Outcome)>>,
}

impl Call {
    pub fn by(caller: Caller) -> Self {
        Self { caller, jobs: RefCell::default() }
    }

    /// The result of `work` if an earlier attempt has had it done; otherwise the wait that does it.
    pub(super) fn slowly<T>(&self, job: Job, work: impl FnOnce() -> rdb::Result<T> + Send + 'static) -> Result<T>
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
        let outcome = Outcome::default();
        // A result for other input of the same kind is out of date, and may be large.
        jobs.retain(|(earlier, _)| !matches!((earlier, &job), (Job::Load(_), Job::Load(_))));
        jobs.push((job, outcome.clone()));
        Err(Error::NotYet(Wait::new(move || drop(outcome.set(Box::new(work()))))))
    }

    pub(super) fn has_done(&self, job: &Job) -> bool {
        self.jobs.borrow().iter().any(|(earlier, outcome)| outcome.get().is_some() && earlier.is(job))
    }

    /// As [`Call::slowly`] if `is_long`, and otherwise at once.
    pub(super) fn work<T>(
        &self,
        is_long: bool,
        job: Job,
        work: impl FnOnce() -> rdb::Result<T> + Send + 'static,
    ) -> Result<T>
    where
        T: Clone + Send + Sync + 'static,
    {
        if is_long { self.slowly(job, work) } else { Ok(work()?) }
    }
}
