//! The queue of keys for one node. The node works on one batch while the next is being built.

use std::collections::VecDeque;
use std::time::Instant;

use redis::Value;

use crate::commands::restore::access::Trouble;
use crate::commands::restore::command::Command;
use crate::commands::restore::link::Link;
use crate::commands::restore::room::Cost;
use crate::commands::restore::topology::NodeId;

const BATCH_BYTES: u64 = 128 << 10;
const BATCH_KEYS: usize = 512;
const ASKING: &[u8] = b"*1\r\n$6\r\nASKING\r\n";

pub struct Job {
    pub db: u32,
    pub name: Vec<u8>,
    pub slot: u16,
    pub expires: Option<i64>,
    pub command: Command,
    /// The key's estimated memory. It is zero unless the node has a `maxmemory`.
    pub cost: Cost,
    /// The node that an `ASK` redirection has named. It applies to one try only.
    pub asked: Option<NodeId>,
    pub troubled_since: Option<Instant>,
    /// Whether an earlier try was sent and got no reply, so that the server may have run it.
    pub may_have_run: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Await {
    EarlierBatch,
    All,
}

#[derive(Default)]
pub struct Node<'a> {
    pub link: Option<Link<'a>>,
    /// The keys that are waiting for a reply. The last ones form the batch that is being built.
    pub jobs: VecDeque<Job>,
    unsent: Vec<u8>,
    batch_keys: usize,
    batch_bytes: u64,
    /// The error after which the node is no longer tried.
    pub given_up: Option<Trouble>,
}

impl<'a> Node<'a> {
    /// Adds a key to the batch. The key stays in [`Self::jobs`] even if this fails. If it is for another db than the
    /// selected one, the caller must have read all outstanding replies first.
    pub fn queue(&mut self, job: Job, connect: impl FnOnce() -> Result<Link<'a>, Trouble>) -> Result<(), Trouble> {
        let written = self.write(&job, connect);
        self.batch_keys += 1;
        self.batch_bytes += job.command.size();
        self.jobs.push_back(job);
        written
    }

    fn write(&mut self, job: &Job, connect: impl FnOnce() -> Result<Link<'a>, Trouble>) -> Result<(), Trouble> {
        let link = match &mut self.link {
            Some(link) => link,
            none => none.insert(connect()?),
        };
        link.select(job.db)?;
        if job.asked.is_some() {
            self.unsent.extend_from_slice(ASKING);
        }
        job.command.queue(&mut self.unsent, link)
    }

    pub fn is_batch_full(&self) -> bool {
        self.batch_keys >= BATCH_KEYS || self.batch_bytes >= BATCH_BYTES
    }

    /// Sends the batch, and adds the jobs that have their replies to `answered`.
    pub fn exchange(&mut self, wanted: Await, answered: &mut Vec<(Job, Value)>) -> Result<(), Trouble> {
        let Some(link) = &mut self.link else { return Ok(()) };
        link.send(&self.unsent)?;
        self.unsent.clear();
        let on_their_way = if wanted == Await::All { 0 } else { self.batch_keys };
        (self.batch_keys, self.batch_bytes) = (0, 0);
        while self.jobs.len() > on_their_way {
            if self.jobs[0].asked.is_some() {
                link.receive()?;
            }
            let reply = link.receive()?;
            answered.extend(self.jobs.pop_front().map(|job| (job, reply)));
        }
        Ok(())
    }
}
