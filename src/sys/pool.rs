//! A fixed number of threads that take work in the order in which it came.

use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::mpsc::{Receiver, Sender, channel};

use parking_lot::Mutex;

use super::thread;

type Task = Box<dyn FnOnce() + Send>;

#[derive(Clone)]
pub struct Pool(Sender<Task>);

impl Pool {
    /// Every thread starts now, so that a lack of them refuses the mount and not, later, an edit.
    pub fn start(name: &str, threads: usize) -> io::Result<Self> {
        let (sender, queue) = channel();
        let queue = Arc::new(Mutex::new(queue));
        for _ in 0..threads {
            let queue = queue.clone();
            thread::builder(name)?.spawn(move || work_through(&queue))?;
        }
        Ok(Self(sender))
    }

    pub fn run(&self, work: impl FnOnce() + Send + 'static) {
        // The threads last as long as this sender.
        let _ = self.0.send(Box::new(work));
    }
}

fn work_through(queue: &Mutex<Receiver<Task>>) {
    loop {
        let Ok(work) = queue.lock().recv() else { return };
        // The panic hook has logged it, and a reply that the work drops answers `EIO`.
        let _ = catch_unwind(AssertUnwindSafe(work));
    }
}
