//! The cached scripts that Redis 4.0 to 6.2 keep in a dump, each known by its SHA-1.

use std::fmt;

use serde::{Deserialize, Serialize};
use sha1::{Digest, Sha1};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct ScriptId([u8; 20]);

impl ScriptId {
    pub(crate) fn of(code: &[u8]) -> Self {
        Self(Sha1::digest(code).into())
    }

    /// Parses 40 hex digits. They must be in lower case, as they are displayed.
    pub(crate) fn parse(name: &[u8]) -> Option<Self> {
        let mut id = Self([0; 20]);
        for (byte, digits) in id.0.iter_mut().zip(name.chunks(2)) {
            *byte = u8::from_str_radix(std::str::from_utf8(digits).ok()?, 16).ok()?;
        }
        (id.to_string().as_bytes() == name).then_some(id)
    }

    /// The script's path below the mount point.
    pub(crate) fn path(self) -> String {
        format!(".rdbfs/scripts/{self}")
    }
}

impl fmt::Display for ScriptId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for byte in self.0 {
            write!(f, "{byte:02x}")?;
        }
        Ok(())
    }
}
