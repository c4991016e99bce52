//! A fixed number of threads that take work in the order in which it came.

use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::mpsc::{Receiver, Sender, channel};

use parking_lot::Mutex;

use super::thread;

type Task = Box<dyn FnOnce() + Send>;

#[derive(Clone)]
pub(crate) struct Pool(Sender<Task>);

impl Pool {
    /// Starts all threads now, so that a limit on threads fails the mount and not a later edit.
    pub(crate) fn start(name: &str, threads: usize) -> io::Result<Self> {
        let (sender, queue) = channel();
        let queue = Arc::new(Mutex::new(queue));
        for _ in 0..threads {
            let queue = queue.clone();
            thread::builder(name)?.spawn(move || work_through(&queue))?;
        }
        Ok(Self(sender))
    }

    pub(crate) fn run(&self, work: impl FnOnce() + Send + 'static) {
        // Sending cannot fail, because the threads run for as long as a sender exists.
        let _ = self.0.send(Box::new(work));
    }
}

fn work_through(queue: &Mutex<Receiver<Task>>) {
    loop {
        let Ok(work) = queue.lock().recv() else { return };
        // Ignore a panic: the panic hook has logged it, and a FUSE reply that is dropped answers `EIO`.
        let _ = catch_unwind(AssertUnwindSafe(work));
    }
}
