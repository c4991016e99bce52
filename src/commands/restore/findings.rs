//! What a restore has to tell the user. `cli/wording/restore.rs` has the sentences.

/// Why a key does not reach the server.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum KeyFailure {
    /// The key has a value or an element of more bytes than the server takes in one argument.
    TooLarge { limit: u64 },
    /// The server has refused the key, or could not be reached.
    Failed { why: String },
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum RestoreWarning {
    LosesEvictionData,
    MayStallServer,
    Evictions {
        node: String,
        keys: u64,
    },
    /// A key counts as kept, but an earlier try whose reply was lost may have written it.
    MaybeRestored,
    HiddenKeysLeft {
        why: String,
    },
}
