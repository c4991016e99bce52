//! The sentences about a copy of a running server.

use std::fmt;

use crate::server::copy::{CopyWarning, WhyScan};

impl fmt::Display for WhyScan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Requested => "you gave --via scan",
            Self::RateIsLimited => "you gave --rate",
            Self::UsesDisk => "it would write a snapshot over its own dump file",
            Self::MayUseDisk => "it does not say whether it would write a snapshot over its own dump file",
            Self::NoRoomToFork => "more than half of its machine's memory is taken, so it has no room to fork",
            Self::MayLackRoom => "it does not say whether it has room to fork",
            Self::HasSentinel => "a Sentinel would take rdbfs for a replica",
            Self::MayHaveSentinel => "it does not say whether a Sentinel watches it",
            Self::Refused(refusal) => return write!(f, "it refuses to send a snapshot ({refusal})"),
        })
    }
}

impl fmt::Display for CopyWarning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NotOneInstant(why) => {
                write!(f, "this copy is not of one instant; the server was read key by key, because {why}")
            }
            Self::TouchedKeys => f.write_str(
                "the server has no CLIENT NO-TOUCH for this user, so it has counted each key as used, which affects what it evicts",
            ),
            Self::ChangedInPieces => {
                f.write_str("these keys changed while they were read in pieces, so their elements are not of one instant")
            }
            Self::ChangedSoTakenWhole => {
                f.write_str("these huge keys kept changing, so each was read with one command, which may have stalled the server")
            }
            Self::NoModuleRecords(modules) => write!(
                f,
                "the copy has the keys of the modules {modules}, but not what they keep outside keys, such as search indexes"
            ),
            Self::MayLackLibraries => {
                f.write_str("this user may not run FUNCTION DUMP, so the copy lacks any function libraries that the server has")
            }
            Self::ForcedSnapshot(risk) => write!(f, "the server was asked for a snapshot because you gave --via sync, although {risk}"),
            Self::NoSentinel => f.write_str("--primary has no effect, because the server is not a Sentinel"),
            Self::EvictedMeanwhile => {
                f.write_str("the server is at its maxmemory and has evicted keys while it was read, so the copy may lack them")
            }
            Self::ReplicaWithoutPrimary => f.write_str("the server is a replica that has lost its primary, so its data may be old"),
        }
    }
}
