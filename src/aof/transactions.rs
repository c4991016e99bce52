//! Following `MULTI` and `EXEC`, and finding a transaction that a crash has torn.
//!
//! If a server dies while it writes a transaction, the AOF has a `MULTI` with no `EXEC`. After a restart the server may
//! append to that file, beginning with a `SELECT`. All its later commands then look like a part of the transaction.

use std::ops::RangeInclusive;
use std::path::Path;
use std::sync::Arc;

use crate::gaps::{Gap, Gaps, Note};

/// An unfinished transaction of at most this many commands, with no sign of a restart, is an ordinary cut-off end.
const SHORT_TRANSACTION: u64 = 100;

pub(crate) struct Transactions<'a> {
    skips: &'a [RangeInclusive<u64>],
    /// The number of the `MULTI` that has not had its `EXEC` yet.
    pub(crate) open: Option<u64>,
    /// The last command before the place in the open transaction where the server most likely restarted.
    restart: Option<(Sign, u64)>,
    /// The first transaction that a later `MULTI` has shown to be torn.
    torn: Option<RangeInclusive<u64>>,
}

/// What suggests a restart inside a transaction, from the weakest to the strongest.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Sign {
    /// A `SELECT` right after the `MULTI`, which is usual.
    EarlySelect,
    Select,
    /// A `SELECT` of the db that is selected already, which a running server does not write.
    NeedlessSelect,
}

impl<'a> Transactions<'a> {
    pub(crate) fn new(skips: &'a [RangeInclusive<u64>]) -> Self {
        Self { skips, open: None, restart: None, torn: None }
    }

    pub(crate) fn close(&mut self) {
        (self.open, self.restart) = (None, None);
    }

    /// Closes the open transaction if the user skips all of it up to the command `last`.
    fn close_if_skipped(&mut self, last: u64) {
        let Some(mut next) = self.open else { return };
        while let Some(range) = self.skips.iter().find(|range| range.contains(&next)) {
            if *range.end() >= last {
                return self.close();
            }
            next = range.end() + 1;
        }
    }

    /// Takes in a `SELECT` that follows the command `last`.
    pub(crate) fn select(&mut self, last: u64, is_needless: bool) {
        self.close_if_skipped(last);
        let Some(multi) = self.open else { return };
        let sign = match (is_needless, last == multi) {
            (true, _) => Sign::NeedlessSelect,
            (false, true) => Sign::EarlySelect,
            (false, false) => Sign::Select,
        };
        if self.restart.is_none_or(|(known, _)| sign > known) {
            self.restart = Some((sign, last));
        }
    }

    /// Takes in a command, and returns the number of its `MULTI`.
    #[inline]
    pub(crate) fn command(&mut self, number: u64, name: &[u8]) -> Option<u64> {
        if name.eq_ignore_ascii_case(b"MULTI") {
            let last = number.saturating_sub(1);
            self.close_if_skipped(last);
            if let Some(multi) = self.open {
                self.torn.get_or_insert(multi..=self.restart.map_or(last, |(_, last)| last));
            }
            self.open.get_or_insert(number);
        }
        let multi = self.open;
        if name.eq_ignore_ascii_case(b"EXEC") {
            self.close();
        }
        multi
    }

    /// Takes in the end of the AOF, whose last command is `last`.
    pub(crate) fn end(&mut self, file: &Arc<Path>, last: u64, gaps: &mut Gaps) {
        self.close_if_skipped(last);
        let Some(multi) = self.open else { return };
        let is_short = last - multi <= SHORT_TRANSACTION;
        match self.restart {
            Some((sign, before)) if before < last && (sign > Sign::EarlySelect || !is_short) => {
                self.torn.get_or_insert(multi..=before);
            }
            _ if is_short => gaps.note(Note::CutTransaction(file.clone(), multi)),
            _ => drop(self.torn.get_or_insert(multi..=last)),
        }
    }

    pub(crate) fn gap(&self) -> Option<Gap> {
        self.torn.clone().map(Gap::TornTransaction)
    }
}
