//! How the tree shows the data.

use std::time::SystemTime;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Newline {
    /// Exact, except that one line and a newline, written over one line without, loses its newline.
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
    pub max_overlay: u64,
    /// What files have until they are changed.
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
            max_overlay: u64::MAX,
            owner: (0, 0),
            mode: 0o644,
            modified: SystemTime::UNIX_EPOCH,
        }
    }
}

impl TreeOptions {
    /// Whether `-o expired=hide` hides what has this expiry.
    pub(super) fn hides(&self, expires: Option<i64>) -> bool {
        self.hide_expired && expires.is_some_and(|ms| ms <= crate::text::time::now_ms())
    }
}
