//! Requests that must wait. Their replies are parked, so the request thread goes on and a signal can still end them.

use std::collections::HashMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use fuser::{Errno, Request, RequestId};
use parking_lot::Mutex;

use super::process;
use super::service::Service;
use crate::tree::{self, Tree};

/// A reply of any kind.
pub trait Reply: Send + 'static {
    fn fail(self, errno: Errno);
}

macro_rules! replies {
    ($($name:ident),*) => {
        $(impl Reply for fuser::$name {
            fn fail(self, errno: Errno) {
                self.error(errno);
            }
        })*
    };
}

replies!(ReplyEmpty, ReplyEntry, ReplyAttr, ReplyData, ReplyOpen, ReplyWrite, ReplyCreate, ReplyXattr);
replies!(ReplyDirectory, ReplyDirectoryPlus, ReplyStatfs);

/// Who asked; `None` for a request that must run to its end whatever happens to its caller.
pub type Asker = Option<(RequestId, u32)>;

pub fn asker(request: &Request) -> Asker {
    Some((request.request_id(), request.pid()))
}

type Aborts = Arc<Mutex<HashMap<RequestId, (u32, Box<dyn FnOnce() + Send>)>>>;

/// A reply that whoever comes first takes: the work, or an interrupt.
pub struct Parked<R> {
    reply: Arc<Mutex<Option<R>>>,
    asker: Asker,
    aborts: Aborts,
}

impl<R> Parked<R> {
    pub fn take(&self) -> Option<R> {
        self.reply.lock().take()
    }
}

impl<R> Drop for Parked<R> {
    fn drop(&mut self) {
        self.asker.map(|(id, _)| self.aborts.lock().remove(&id));
    }
}

pub struct Parking {
    pub service: Arc<Service>,
    aborts: Aborts,
}

impl Parking {
    pub fn new(service: Arc<Service>) -> Self {
        Self { service, aborts: Aborts::default() }
    }

    pub fn park<R: Reply>(&self, asker: Asker, reply: R) -> Parked<R> {
        let reply = Arc::new(Mutex::new(Some(reply)));
        if let Some((id, pid)) = asker {
            let reply = reply.clone();
            self.aborts.lock().insert(
                id,
                (pid, Box::new(move || reply.lock().take().into_iter().for_each(|reply| reply.fail(Errno::EINTR)))),
            );
        }
        Parked { reply, asker, aborts: self.aborts.clone() }
    }

    /// `EAGAIN` makes fuser ask again later, by when a signal that matters may have come.
    pub fn interrupt(&self, id: RequestId) -> Result<(), Errno> {
        let pid = self.aborts.lock().get(&id).map(|parked| parked.0);
        if pid.is_none_or(process::has_only_routine_signals) {
            return Err(Errno::EAGAIN);
        }
        let abort = self.aborts.lock().remove(&id);
        abort.into_iter().for_each(|(_, abort)| abort());
        Ok(())
    }

    /// Runs an operation and answers: at once if it can be, otherwise from a thread of its own.
    pub fn serve<R: Reply, T>(
        &self,
        asker: Asker,
        mut reply: R,
        mut operation: impl FnMut(&mut Tree, &mut R) -> tree::Result<T> + Send + 'static,
        answer: impl FnOnce(R, T) + Send + 'static,
    ) {
        let finish = move |reply: R, result: tree::Result<T>| match result {
            Ok(value) => answer(reply, value),
            Err(error) => reply.fail(Errno::from_i32(error.errno())),
        };
        let mut wait = match self.service.with_tree(|tree| operation(tree, &mut reply)) {
            Err(tree::Error::NotYet(wait)) => wait,
            result => return finish(reply, result),
        };
        let (parked, service) = (self.park(asker, reply), self.service.clone());
        // If the thread cannot start, or ends early, the dropped reply answers `EIO`.
        let _ = std::thread::Builder::new().name("parked".into()).spawn(move || {
            loop {
                if catch_unwind(AssertUnwindSafe(|| wait.run())).is_err() {
                    return service.survive_panic();
                }
                let mut slot = parked.reply.lock();
                let Some(mut reply) = slot.take() else { return };
                match service.with_tree(|tree| operation(tree, &mut reply)) {
                    Err(tree::Error::NotYet(next)) => (wait, *slot) = (next, Some(reply)),
                    result => return finish(reply, result),
                }
            }
        });
    }
}
