//! The sentences for what the commands find.

use std::fmt;

use crate::text::resp::Caveat;

impl fmt::Display for Caveat {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::HighDb => {
                "the server may lack the dbs of these keys, so a guard makes it refuse them instead of putting \
        them into another; if it has them, give its setting with --databases"
            }
            Self::LargeValue => {
                "a value is above 512 MiB; unless proto-max-bulk-len and client-query-buffer-limit are raised, \
        the server closes the connection there, and gets none of the keys after it"
            }
            Self::EvictionData => "commands cannot carry idle times and access counters",
            Self::KeyMeta => "commands cannot carry a module's metadata on a key",
            Self::MemberExpiry => "commands cannot carry the expiry of a member, so it will stay for ever",
            Self::FarFieldExpiry => {
                "Redis refuses a field expiry after the year 4199, so that field will stay for ever"
            }
            Self::StreamState => {
                "a stream goes entry by entry, without its consumers' times, its idempotency state, \
        and the pending entries that were deleted or released"
            }
        })
    }
}
