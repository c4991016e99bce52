//! Reading a key's expiry together with its value.
//!
//! `DUMP` leaves the expiry out. A transaction would need a permission that read-only users lack, so the expiry is asked
//! just before and just after the value, and the key is read again if the two answers differ.

use crate::server::access::NodeError;
use crate::server::link::NodeConnection;
use crate::server::resp::{self, push_command};
use crate::text::time;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Expiry {
    NoKey,
    Never,
    /// The earliest and the latest time that it can be, in Unix milliseconds.
    Between(i64, i64),
}

impl Expiry {
    /// Returns what agrees with both answers, or `None` if the key has changed between them.
    pub(super) fn agreed_with(self, other: Self) -> Option<Self> {
        match (self, other) {
            (Self::Between(first, last), Self::Between(other_first, other_last)) => {
                let (first, last) = (first.max(other_first), last.min(other_last));
                (first <= last).then_some(Self::Between(first, last))
            }
            _ => (self == other).then_some(self),
        }
    }

    pub(super) fn time(self) -> Option<i64> {
        if let Self::Between(_, last) = self { Some(last) } else { None }
    }
}

/// How a server tells an expiry.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum ExpiryQuestion {
    Absolute,
    /// Before Redis 7 there is only a distance. It is exact if the server's clock is the same before and after it.
    ByItsClock,
    ByOurClock,
}

impl ExpiryQuestion {
    pub(super) fn choose(link: &mut NodeConnection<'_>, release_line: (u32, u32)) -> Result<Self, NodeError> {
        if release_line >= (7, 0) {
            return Ok(Self::Absolute);
        }
        Ok(if link.ask(&resp::command("TIME"))?.time_ms().is_some() { Self::ByItsClock } else { Self::ByOurClock })
    }

    pub(super) fn push(self, out: &mut Vec<u8>, name: &[u8]) {
        match self {
            Self::Absolute => push_command(out, &[b"PEXPIRETIME", name]),
            Self::ByOurClock => push_command(out, &[b"PTTL", name]),
            Self::ByItsClock => {
                push_command(out, &[b"TIME"]);
                push_command(out, &[b"PTTL", name]);
                push_command(out, &[b"TIME"]);
            }
        }
    }

    /// `sent` is our time just before the question was sent.
    pub(super) fn receive(self, link: &mut NodeConnection<'_>, sent: i64) -> Result<Expiry, NodeError> {
        let clock = |link: &mut NodeConnection<'_>, ours: &dyn Fn() -> i64| match self {
            Self::Absolute => Ok(0),
            Self::ByOurClock => Ok(ours()),
            Self::ByItsClock => link.receive_accepted()?.time_ms().ok_or_else(|| link.lost(&resp::not_a_server())),
        };
        let before = clock(link, &|| sent)?;
        let answer = link.receive_accepted()?.integer();
        let after = clock(link, &time::now_ms)?;
        match answer {
            Some(-2) => Ok(Expiry::NoKey),
            Some(-1) => Ok(Expiry::Never),
            Some(ms) => Ok(Expiry::Between(before.saturating_add(ms), after.saturating_add(ms))),
            None => Err(link.lost(&resp::not_a_server())),
        }
    }

    /// Whether asking again could narrow the answer down.
    pub(super) fn can_improve(self, expiry: Expiry) -> bool {
        self == Self::ByItsClock && matches!(expiry, Expiry::Between(first, last) if first < last)
    }
}
