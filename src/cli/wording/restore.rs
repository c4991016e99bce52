//! The sentences for what a restore finds.

use std::fmt;

use crate::commands::restore::findings::{KeyFailure, RestoreWarning};
use crate::text::scalar::{counted, size_text};

impl fmt::Display for KeyFailure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::TooLarge { limit } => write!(
                f,
                "the server takes no value or element above {} unless proto-max-bulk-len and \
                 client-query-buffer-limit are raised, so the key is left out",
                size_text(*limit)
            ),
            Self::Failed { why } => write!(f, "failed: {why}"),
        }
    }
}

impl fmt::Display for RestoreWarning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::LosesEvictionData => f.write_str(
                "these keys are above the server's proto-max-bulk-len, and so lose their idle times or counters",
            ),
            Self::MayStallServer => f.write_str(
                "to keep their idle times or counters, these large keys go whole, and may each stall the server \
                 for seconds",
            ),
            Self::Evictions { node, keys } => {
                write!(f, "{node}: it has evicted {} meanwhile, its own or restored ones", counted(*keys, "key"))
            }
            Self::MaybeRestored => {
                f.write_str("these count as kept, but a connection was lost, so the server may have them from this run")
            }
            Self::HiddenKeysLeft { why } => write!(f, "these hidden keys may be left on the server for a day ({why})"),
        }
    }
}
