//! Retrying a key that is sent in [pieces](crate::commands::restore::pieces) until it is in place. Each try uses a new
//! hidden key, because a command from a try that has timed out may still run.

use std::time::Instant;

use super::retry::Reason;
use super::{Loader, sleep};
use crate::commands::restore::findings::RestoreWarning;
use crate::commands::restore::pieces::{self, HugeKeyError, HugeKeyOutcome, HugeKeyWriter};
use crate::rdb::{KeyHead, Result, ValueReader, slot};
use crate::server::access::NodeError;
use crate::server::link::NodeConnection;
use crate::server::resp;
use crate::server::topology::NodeId;
use crate::text::names::key_path;
use crate::text::time;

/// A try that has run for a long time restarts the timeout. This limits how often that can happen.
const MOST_LONG_TRIES: u32 = 5;

#[derive(PartialEq, Eq)]
pub(crate) enum Handling {
    /// The key has been counted as restored, kept, expired or failed.
    Done,
    /// The key should be sent as one `RESTORE` after all. The user may lack permission for the other commands, and a
    /// single command can follow a slot that is migrating.
    SendWhole,
}

impl Loader<'_> {
    /// Deletes a hidden key, following redirections if its slot is migrating.
    fn remove_hidden(&mut self, db: u32, hidden: &[u8]) -> std::result::Result<(), NodeError> {
        let slot = slot::of(hidden);
        let mut asked = None;
        let mut redirections = 0;
        loop {
            let node = self.route(slot, asked)?;
            let mut link = NodeConnection::open(self.access, &self.topology.addresses[node], self.options.patience)?;
            link.select(db)?;
            if asked.is_some() {
                link.require(&resp::command("ASKING"))?;
            }
            let reply = link.ask(resp::command("UNLINK").arg(hidden))?;
            let Some((code, details)) = reply.refusal() else { return Ok(()) };
            redirections += 1;
            asked = match self.reason_to_retry(node, slot, code, details).filter(|_| redirections <= 2) {
                Some(Reason::Asked(importing)) => Some(importing),
                Some(Reason::Moved) => None,
                _ => return Err(link.node_error(format!("{code} {details}"))),
            };
        }
    }

    fn try_pieces(
        &mut self,
        node: NodeId,
        head: &KeyHead,
        value: &mut ValueReader<'_>,
        left_behind: &mut Vec<Vec<u8>>,
    ) -> std::result::Result<HugeKeyOutcome, HugeKeyError> {
        // Use a separate connection, because a failure may leave it inside a transaction.
        let link = &mut NodeConnection::open(self.access, &self.topology.addresses[node], self.options.patience)?;
        let (rate_limiter, stop, lead) = (&mut self.rate_limiter, self.stop, self.facts.clock_lead);
        let admit = &mut |bytes: u64| {
            sleep(rate_limiter.admit(1, bytes), stop);
            !stop.is_raised()
        };
        let (format, now) = (self.facts.server.format, &|| time::now_ms().saturating_add(lead));
        let hidden = &pieces::hidden_name(&head.name);
        let mut writer =
            HugeKeyWriter { link, hidden, format, replaces: self.options.replaces, now, admit, has_hidden: false };
        let placed = writer.place(head, value);
        if writer.has_hidden {
            left_behind.push(hidden.clone());
        }
        placed
    }

    fn count_huge(&mut self, head: &KeyHead, placed: HugeKeyOutcome, may_have_run: bool) {
        let path = || Some(key_path(head.db, &head.name));
        match placed {
            HugeKeyOutcome::Restored => self.totals.restored += 1,
            HugeKeyOutcome::Kept => self.totals.kept += 1,
            HugeKeyOutcome::Expired => self.totals.expired += 1,
        }
        if placed == HugeKeyOutcome::Kept && may_have_run {
            self.totals.warnings.add(RestoreWarning::MaybeRestored, path);
        }
    }

    pub(super) fn huge_key(&mut self, head: &KeyHead, value: &mut ValueReader<'_>, size: u64) -> Result<Handling> {
        let mut left_behind = Vec::new();
        let handling = self.try_until_placed(head, value, size, &mut left_behind);
        for hidden in left_behind {
            if let Err(NodeError(why)) = self.remove_hidden(head.db, &hidden) {
                self.totals.warnings.add(RestoreWarning::HiddenKeysLeft { why }, || Some(key_path(head.db, &hidden)));
            }
        }
        handling
    }

    fn try_until_placed(
        &mut self,
        head: &KeyHead,
        value: &mut ValueReader<'_>,
        size: u64,
        left_behind: &mut Vec<Vec<u8>>,
    ) -> Result<Handling> {
        self.settle();
        let slot = slot::of(&head.name);
        let can_go_whole = size <= self.facts.max_argument;
        let (mut since, mut long_tries, mut may_have_run) = (Instant::now(), 0, false);
        for round in 0.. {
            let node = match self.route(slot, None) {
                Ok(node) => node,
                Err(node_error) => {
                    self.fail(head.db, &head.name, node_error);
                    break;
                }
            };
            let started = Instant::now();
            let (reason, node_error) = match self.try_pieces(node, head, value, left_behind) {
                Ok(placed) => {
                    self.count_huge(head, placed, may_have_run);
                    break;
                }
                Err(HugeKeyError::Unreadable(error)) => return Err(error),
                Err(HugeKeyError::Interrupted) => {
                    return Err(std::io::Error::from(std::io::ErrorKind::Interrupted).into());
                }
                Err(HugeKeyError::Vanished) => {
                    (None, NodeError("the hidden key in which it was built was evicted or removed".into()))
                }
                Err(HugeKeyError::Lost(node_error)) => {
                    may_have_run = true;
                    (Some(Reason::NodeUnwell), node_error)
                }
                Err(HugeKeyError::Refused(code, details)) => {
                    let reason = self.reason_to_retry(node, slot, &code, &details);
                    if can_go_whole && code != "OOM" && !matches!(reason, Some(Reason::Moved | Reason::NodeUnwell)) {
                        return Ok(Handling::SendWhole);
                    }
                    (reason, self.access.node_error(&self.topology.addresses[node], format!("{code} {details}")))
                }
            };
            if round == 0 || (started.elapsed() > self.options.patience * 2 && long_tries < MOST_LONG_TRIES) {
                (since, long_tries) = (Instant::now(), long_tries + 1);
            }
            if !reason.is_some_and(|reason| self.has_patience(since, node, reason, &node_error)) {
                self.fail(head.db, &head.name, node_error);
                break;
            }
            self.pause(round, (reason == Some(Reason::NodeUnwell)).then_some(node).as_slice());
        }
        Ok(Handling::Done)
    }
}
