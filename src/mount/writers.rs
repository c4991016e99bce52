//! Who has written to each open file since it was last committed.
//!
//! A child inherits its parent's descriptors, and closes them when it starts a program or ends. Such a close says
//! nothing of whether the parent has written all that it means to.

use std::collections::HashMap;

use parking_lot::Mutex;

use super::process;
use crate::tree::is_same_process;

/// With more writers than this, every close counts.
const MOST_KEPT: usize = 8;

/// Thread ids by handle.
#[derive(Default)]
pub struct Writers(Mutex<HashMap<u64, Vec<u32>>>);

impl Writers {
    pub fn note(&self, handle: u64, pid: u32) {
        let mut handles = self.0.lock();
        let writers = handles.entry(handle).or_default();
        if writers.len() <= MOST_KEPT && !writers.contains(&pid) {
            writers.push(pid);
        }
    }

    /// Whether it is certain that only other processes have written, each of which has its own close still to come.
    pub fn is_bystander(&self, handle: u64, pid: u32) -> bool {
        let Some(writers) = self.0.lock().get(&handle).cloned() else { return false };
        let is_another_process = |writer: &u32| !is_same_process(pid, *writer) && process::exists(*writer);
        writers.len() <= MOST_KEPT && writers.iter().all(is_another_process) && process::exists(pid)
    }

    pub fn forget(&self, handle: u64) {
        self.0.lock().remove(&handle);
    }
}
