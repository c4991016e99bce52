//! Attempts a request until it has a reply. A request that must wait is parked: it occupies no thread, other requests
//! are served meanwhile, and a signal can still interrupt it.

use std::collections::HashMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use fuser::{Errno, INodeNo, Request, RequestId};
use parking_lot::Mutex;

use super::replies::{Reply, errno_of};
use crate::index::Wait;
use crate::mount::service::{FollowUp, Service};
use crate::sys::process;
use crate::tree::{self, Call, Caller, Cause, Ino, Tree};

/// The sender of a request, and how the request may be handled.
#[derive(Clone, Copy)]
pub(crate) struct Requester {
    pub(crate) caller: Caller,
    /// The ID by which the request can be interrupted, or `None` if it must finish whatever happens to its caller.
    interruptible: Option<RequestId>,
    /// The directories that the kernel has locked for the request. Unused places are 0.
    locked: [Ino; 2],
}

impl Requester {
    pub(crate) fn of(request: &Request) -> Self {
        let caller = Caller { pid: request.pid(), uid: request.uid().unwrap_or(0), gid: request.gid().unwrap_or(0) };
        Self { caller, interruptible: Some(request.request_id()), locked: [0; 2] }
    }

    pub(crate) fn uninterruptible(self) -> Self {
        Self { interruptible: None, ..self }
    }

    pub(crate) fn locking(self, dir: INodeNo) -> Self {
        Self { locked: [dir.0, self.locked[0]], ..self }
    }
}

struct Abort {
    pid: u32,
    answer: Box<dyn FnOnce() + Send>,
}

type Aborts = Arc<Mutex<HashMap<RequestId, Abort>>>;

/// The reply of a parked request. Either the finished work or an interrupt takes it, whichever comes first.
pub(crate) struct Parked<R> {
    reply: Arc<Mutex<Option<R>>>,
    asker: Requester,
    aborts: Aborts,
}

impl<R> Parked<R> {
    pub(crate) fn take(&self) -> Option<R> {
        self.reply.lock().take()
    }
}

impl<R> Drop for Parked<R> {
    fn drop(&mut self) {
        if let Some(id) = self.asker.interruptible {
            self.aborts.lock().remove(&id);
        }
    }
}

#[derive(Clone)]
pub(crate) struct Parking {
    pub(crate) service: Arc<Service>,
    aborts: Aborts,
}

impl Parking {
    pub(crate) fn new(service: Arc<Service>) -> Self {
        Self { service, aborts: Aborts::default() }
    }

    pub(crate) fn park<R: Reply>(&self, asker: Requester, reply: R) -> Parked<R> {
        let reply = Arc::new(Mutex::new(Some(reply)));
        if let Some(id) = asker.interruptible {
            let reply = reply.clone();
            let answer = move || {
                if let Some(reply) = reply.lock().take() {
                    reply.fail(errno_of(&Cause::Interrupted));
                }
            };
            self.aborts.lock().insert(id, Abort { pid: asker.caller.pid, answer: Box::new(answer) });
        }
        Parked { reply, asker, aborts: self.aborts.clone() }
    }

    /// Interrupts a parked request. `EAGAIN` makes fuser ask again later, when a signal that matters may have arrived.
    pub(crate) fn interrupt(&self, id: RequestId) -> Result<(), Errno> {
        let pid = self.aborts.lock().get(&id).map(|abort| abort.pid);
        if pid.is_none_or(process::has_only_routine_signals) {
            return Err(Errno::EAGAIN);
        }
        let abort = self.aborts.lock().remove(&id);
        if let Some(abort) = abort {
            (abort.answer)();
        }
        Ok(())
    }

    /// Attempts `operation` until it has a result, and hands that to `answer`.
    pub(crate) fn serve<R: Reply, T: Send + 'static>(
        &self,
        asker: Requester,
        mut reply: R,
        mut operation: impl FnMut(&mut Tree, &Call, &mut R) -> tree::Result<T> + Send + 'static,
        answer: impl FnOnce(R, T) + Send + 'static,
    ) {
        let call = Call::by(asker.caller);
        let (result, follow_up) = self.service.attempt(|tree| operation(tree, &call, &mut reply));
        let result = match result {
            Ok(value) => Ok(value),
            Err(tree::Error::Refused(refusal)) => Err(refusal.cause),
            Err(tree::Error::NotYet(wait)) => {
                let (service, parked) = (self.service.clone(), self.park(asker, reply));
                let waiting = Waiting {
                    service,
                    parked,
                    call,
                    follow_up,
                    operation: Box::new(operation),
                    answer: Box::new(answer),
                };
                return waiting.go_on_after(wait);
            }
        };
        finish(&self.service, asker, follow_up, (reply, result), answer);
    }
}

fn finish<R: Reply, T: Send + 'static>(
    service: &Arc<Service>,
    asker: Requester,
    follow_up: FollowUp,
    (reply, result): (R, Result<T, Cause>),
    answer: impl FnOnce(R, T) + Send + 'static,
) {
    let send = move || match result {
        Ok(value) => answer(reply, value),
        Err(cause) => reply.fail(errno_of(&cause)),
    };
    if follow_up.is_empty() { send() } else { service.conclude(follow_up, asker.locked, send) }
}

type Operation<R, T> = Box<dyn FnMut(&mut Tree, &Call, &mut R) -> tree::Result<T> + Send>;

/// A call between two attempts.
struct Waiting<R, T> {
    service: Arc<Service>,
    parked: Parked<R>,
    call: Call,
    /// The follow-up work of the attempts so far. Even an attempt that had to wait may have committed other drafts.
    follow_up: FollowUp,
    operation: Operation<R, T>,
    answer: Box<dyn FnOnce(R, T) + Send>,
}

impl<R: Reply, T: Send + 'static> Waiting<R, T> {
    fn go_on_after(self, wait: Wait) {
        let slow = self.service.slow.clone();
        match wait {
            Wait::Work(work) => slow.run(move || match catch_unwind(AssertUnwindSafe(work)) {
                Ok(()) => self.attempt(),
                Err(_) => self.service.survive_panic(),
            }),
            Wait::Step(step) => step.then(Box::new(move || slow.run(move || self.attempt()))),
        }
    }

    fn attempt(mut self) {
        // Hold the reply's lock throughout, so that an interrupt cannot answer `EINTR` for a call that took effect.
        let mut slot = self.parked.reply.lock();
        let Some(mut reply) = slot.take() else {
            drop(slot);
            return self.service.conclude(self.follow_up, [0; 2], || {});
        };
        let (result, follow_up) = self.service.attempt(|tree| (self.operation)(tree, &self.call, &mut reply));
        self.follow_up.add(follow_up);
        let result = match result {
            Ok(value) => Ok(value),
            Err(tree::Error::Refused(refusal)) => Err(refusal.cause),
            Err(tree::Error::NotYet(wait)) => {
                *slot = Some(reply);
                drop(slot);
                return self.go_on_after(wait);
            }
        };
        drop(slot);
        finish(&self.service, self.parked.asker, self.follow_up, (reply, result), self.answer);
    }
}
