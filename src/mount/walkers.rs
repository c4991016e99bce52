//! Choosing between plain listings and listings with attributes.
//!
//! Attributes make `ls -f` ten times slower, and their absence makes `du` ten times slower. The kernel's adaptive mode
//! asks for them at offset 0 and after a lookup in the directory. That suits programs that examine each batch as it
//! comes, but not those that read a whole directory first. For those, each batch ends in the offset 0, and the true
//! offset is kept here. None of them seeks in a directory.

use std::collections::HashMap;

use super::process;

const WALKERS: [&str; 11] = ["du", "grep", "tar", "rm", "cp", "mv", "diff", "rg", "chmod", "chown", "rsync"];

/// Per open directory that took more than one batch: where its walker goes on, or `None` if its reader is no walker.
#[derive(Default)]
pub struct Walkers(HashMap<u64, Option<u64>>);

impl Walkers {
    /// The offset that the reader means.
    pub fn start(&self, handle: u64, offset: u64) -> u64 {
        self.0.get(&handle).copied().flatten().filter(|_| offset == 0).unwrap_or(offset)
    }

    /// The offset to show for the last entry of a batch after which more may come.
    pub fn end(&mut self, handle: u64, pid: u32, next: u64) -> u64 {
        let resume = self.0.entry(handle).or_insert_with(|| WALKERS.contains(&&*process::name(pid)).then_some(0));
        resume.as_mut().map_or(next, |resume| {
            *resume = next;
            0
        })
    }

    pub fn close(&mut self, handle: u64) {
        self.0.remove(&handle);
    }
}
