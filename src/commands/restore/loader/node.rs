//! The queue of keys for one node. The node works on one batch while the next is being built.

use std::collections::VecDeque;
use std::time::Instant;

use crate::server::resp::Reply;

use crate::commands::restore::command::KeyCommand;
use crate::commands::restore::room::Cost;
use crate::server::access::NodeError;
use crate::server::link::NodeConnection;
use crate::server::topology::NodeId;

const BATCH_BYTES: u64 = 128 << 10;
const BATCH_KEYS: usize = 512;
const ASKING: &[u8] = b"*1\r\n$6\r\nASKING\r\n";

pub(crate) struct PendingKey {
    pub(crate) db: u32,
    pub(crate) name: Vec<u8>,
    pub(crate) slot: u16,
    pub(crate) expires: Option<i64>,
    pub(crate) command: KeyCommand,
    /// The key's estimated memory. It is zero unless the node has a `maxmemory`.
    pub(crate) cost: Cost,
    /// The node that an `ASK` redirection has named. It applies to one try only.
    pub(crate) asked: Option<NodeId>,
    pub(crate) failing_since: Option<Instant>,
    /// Whether an earlier try was sent and got no reply, so that the server may have run it.
    pub(crate) may_have_run: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Await {
    EarlierBatch,
    All,
}

#[derive(Default)]
pub(crate) struct NodeQueue<'a> {
    pub(crate) link: Option<NodeConnection<'a>>,
    /// The keys that are waiting for a reply. The last ones form the batch that is being built.
    pub(crate) keys: VecDeque<PendingKey>,
    unsent: Vec<u8>,
    batch_keys: usize,
    batch_bytes: u64,
    /// The error after which the node is no longer tried.
    pub(crate) given_up: Option<NodeError>,
}

impl<'a> NodeQueue<'a> {
    /// Adds a key to the batch. The key stays in [`Self::keys`] even if this fails. If it is for another db than the
    /// selected one, the caller must have read all outstanding replies first.
    pub(crate) fn queue(
        &mut self,
        key: PendingKey,
        connect: impl FnOnce() -> Result<NodeConnection<'a>, NodeError>,
    ) -> Result<(), NodeError> {
        let written = self.write(&key, connect);
        self.batch_keys += 1;
        self.batch_bytes += key.command.size();
        self.keys.push_back(key);
        written
    }

    fn write(
        &mut self,
        key: &PendingKey,
        connect: impl FnOnce() -> Result<NodeConnection<'a>, NodeError>,
    ) -> Result<(), NodeError> {
        let link = match &mut self.link {
            Some(link) => link,
            none => none.insert(connect()?),
        };
        link.select(key.db)?;
        if key.asked.is_some() {
            self.unsent.extend_from_slice(ASKING);
        }
        key.command.queue(&mut self.unsent, link)
    }

    pub(crate) fn is_batch_full(&self) -> bool {
        self.batch_keys >= BATCH_KEYS || self.batch_bytes >= BATCH_BYTES
    }

    /// Sends the batch, and adds the jobs that have their replies to `answered`.
    pub(crate) fn exchange(&mut self, wanted: Await, answered: &mut Vec<(PendingKey, Reply)>) -> Result<(), NodeError> {
        let Some(link) = &mut self.link else { return Ok(()) };
        link.send(&self.unsent)?;
        self.unsent.clear();
        let on_their_way = if wanted == Await::All { 0 } else { self.batch_keys };
        (self.batch_keys, self.batch_bytes) = (0, 0);
        while self.keys.len() > on_their_way {
            if self.keys[0].asked.is_some() {
                link.receive()?;
            }
            let reply = link.receive()?;
            answered.extend(self.keys.pop_front().map(|key| (key, reply)));
        }
        Ok(())
    }
}
