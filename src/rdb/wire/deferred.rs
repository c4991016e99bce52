//! Deferring slow reads, on a thread that must not wait.
//!
//! A read is normally quick, so the layers above do it with their locks held. It is slow when the dump was touched and
//! must be compared with what was read before, or when a decompressor has far to go. Inside [`without_waiting`], such a
//! read fails with an error that carries the remaining work. The caller does that work elsewhere and reads again. The
//! error says nothing about the data, so it must never be cached.

use std::cell::Cell;
use std::sync::Arc;
use std::{fmt, io};

use crate::rdb::error::Error;

thread_local! {
    static MAY_WAIT: Cell<bool> = const { Cell::new(true) };
}

pub(crate) fn may_wait() -> bool {
    MAY_WAIT.get()
}

pub(crate) fn without_waiting<T>(work: impl FnOnce() -> T) -> T {
    /// Puts the earlier setting back, also after a panic.
    struct ResetOnDrop(bool);

    impl Drop for ResetOnDrop {
        fn drop(&mut self) {
            MAY_WAIT.set(self.0);
        }
    }

    let _restore = ResetOnDrop(MAY_WAIT.replace(false));
    work()
}

pub(crate) fn deferred_work(error: &io::Error) -> Option<&Deferred> {
    error.get_ref()?.downcast_ref()
}

/// The work that must be done before a read can be answered quickly.
#[derive(Clone)]
pub(crate) struct Deferred(Arc<dyn Fn() + Send + Sync>);

impl Deferred {
    pub(crate) fn error(work: impl Fn() + Send + Sync + 'static) -> io::Error {
        io::Error::new(io::ErrorKind::WouldBlock, Self(Arc::new(work)))
    }

    pub(crate) fn behind(error: &Error) -> Option<Self> {
        deferred_work(error.io()?).cloned()
    }

    pub(crate) fn run(&self) {
        (self.0)();
    }
}

impl fmt::Debug for Deferred {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Deferred")
    }
}

impl fmt::Display for Deferred {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the read has to wait")
    }
}

impl std::error::Error for Deferred {}
