//! Trying a key that goes in [pieces](crate::batch::restore::pieces) until it is in place. Each try starts afresh.

use std::time::Instant;

use super::retry::{MAYBE_OURS, Reason};
use super::{Loader, sleep};
use crate::batch::restore::Trouble;
use crate::batch::restore::link::Link;
use crate::batch::restore::pieces::{self, Builder, Placed, Setback};
use crate::batch::restore::topology::NodeId;
use crate::rdb::{Encoded, KeyHead, Result, slot};
use crate::text::names::key_path;
use crate::text::time;

/// A try that has lasted for long renews the patience, so this bounds the whole.
const MOST_LONG_TRIES: u32 = 5;

impl Loader<'_> {
    fn try_pieces(
        &mut self,
        node: NodeId,
        hidden: &[u8],
        head: &KeyHead,
        value: &mut Encoded<'_>,
    ) -> std::result::Result<Placed, Setback> {
        // A link of its own, as a failure may leave it inside a transaction.
        let link = &mut Link::open(self.access, &self.topology.addresses[node], self.options.patience)?;
        let (pace, stop, lead) = (&mut self.pace, self.stop, self.facts.clock_lead);
        let admit = &mut |bytes: u64| {
            sleep(pace.admit(bytes), stop);
            !stop.is_raised()
        };
        let (format, now) = (self.facts.server.format, &|| time::now_ms().saturating_add(lead));
        Builder { link, hidden, format, replaces: self.options.replaces, now, admit }.place(head, value)
    }

    fn count_huge(&mut self, head: &KeyHead, placed: Placed, may_have_run: bool) {
        let path = || Some(key_path(head.db, &head.name));
        match placed {
            Placed::Restored => self.outcome.restored += 1,
            Placed::Kept => self.outcome.kept += 1,
            Placed::Expired => self.outcome.expired += 1,
        }
        if placed == Placed::Kept && may_have_run {
            self.outcome.warnings.add(MAYBE_OURS, path);
        }
        if placed == Placed::Restored && (head.meta.idle.is_some() || head.meta.freq.is_some()) {
            let what = "warning: these keys are above the server's proto-max-bulk-len, and so lose their idle times or counters";
            self.outcome.warnings.add(what, path);
        }
    }

    /// Returns false if the key should be sent whole after all: a user may lack the right to the other commands, and
    /// one command can follow a slot that is on the move.
    pub(super) fn huge_key(&mut self, head: &KeyHead, value: &mut Encoded<'_>, size: u64) -> Result<bool> {
        self.settle();
        let (slot, hidden) = (slot::of(&head.name), pieces::hidden_name(&head.name));
        let can_go_whole = size <= self.facts.max_argument;
        let (mut since, mut long_tries, mut may_have_run) = (Instant::now(), 0, false);
        for round in 0.. {
            let node = match self.route(slot, None) {
                Ok(node) => node,
                Err(trouble) => {
                    self.fail(head.db, &head.name, trouble);
                    break;
                }
            };
            let started = Instant::now();
            let (reason, trouble) = match self.try_pieces(node, &hidden, head, value) {
                Ok(placed) => {
                    self.count_huge(head, placed, may_have_run);
                    break;
                }
                Err(Setback::Unreadable(error)) => return Err(error),
                Err(Setback::Interrupted) => return Err(std::io::Error::from(std::io::ErrorKind::Interrupted).into()),
                Err(Setback::Vanished) => {
                    (None, Trouble("the hidden key in which it was built was evicted or removed".into()))
                }
                Err(Setback::Lost(trouble)) => {
                    may_have_run = true;
                    (Some(Reason::NodeUnwell), trouble)
                }
                Err(Setback::Refused(code, details)) => {
                    let reason = self.reason_to_retry(node, slot, &code, &details);
                    if can_go_whole && code != "OOM" && !matches!(reason, Some(Reason::Moved | Reason::NodeUnwell)) {
                        return Ok(false);
                    }
                    (reason, self.access.trouble(&self.topology.addresses[node], format!("{code} {details}")))
                }
            };
            if round == 0 || (started.elapsed() > self.options.patience * 2 && long_tries < MOST_LONG_TRIES) {
                (since, long_tries) = (Instant::now(), long_tries + 1);
            }
            if !reason.is_some_and(|reason| self.has_patience(since, node, reason, &trouble)) {
                self.fail(head.db, &head.name, trouble);
                break;
            }
            self.pause(round, (reason == Some(Reason::NodeUnwell)).then_some(node).as_slice());
        }
        Ok(true)
    }
}
