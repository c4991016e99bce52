//! How the tree shows the data.

use std::time::SystemTime;

use crate::codec::DecoderRule;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Newline {
    /// Content is exact, except that a single line loses its newline when it replaces a single line that had none.
    #[default]
    Auto,
    Raw,
    /// Text gains a newline when read and loses one when written.
    Text,
}

#[derive(Clone, Debug)]
pub struct TreeOptions {
    pub newline: Newline,
    pub pad: usize,
    pub hide_expired: bool,
    pub separator: Vec<u8>,
    pub decoders: Vec<DecoderRule>,
    pub max_overlay: u64,
    /// The user and group of files until they are changed. `mode` and `modified` are defaults in the same way.
    pub owner: (u32, u32),
    pub mode: u32,
    pub modified: SystemTime,
}

impl Default for TreeOptions {
    fn default() -> Self {
        Self {
            newline: Newline::Auto,
            pad: 0,
            hide_expired: false,
            separator: b":".to_vec(),
            decoders: Vec::new(),
            max_overlay: u64::MAX,
            owner: (0, 0),
            mode: 0o644,
            modified: SystemTime::UNIX_EPOCH,
        }
    }
}

impl TreeOptions {
    /// Whether `-o expired=hide` hides a key or field with this expiry.
    pub(super) fn hides(&self, expires: Option<i64>) -> bool {
        self.hide_expired && expires.is_some_and(|ms| ms <= crate::text::time::now_ms())
    }
}
