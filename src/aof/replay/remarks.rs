//! Collects the warnings that come up while commands are replayed.

use crate::gaps::{Gaps, Note};
use crate::rdb::quoted;
use crate::text::names::key_path;

pub(crate) fn described(number: u64, name: &[u8]) -> String {
    let name = quoted(&name.to_ascii_uppercase());
    let name = name.trim_matches('"');
    if number == 0 { format!("the base's {name}") } else { format!("command {number} ({name})") }
}

/// The number of times that something has happened, and its first occurrence.
#[derive(Default)]
struct Occurrences {
    count: u64,
    /// The command number and the description of the first occurrence.
    first: Option<(u64, String)>,
}

impl Occurrences {
    fn add(&mut self, number: u64, describe: impl FnOnce() -> String) {
        self.count += 1;
        if self.first.as_ref().is_none_or(|(first, _)| number < *first) {
            self.first = Some((number, describe()));
        }
    }

    fn merge(&mut self, other: Self) {
        self.count += other.count;
        self.first = self.first.take().into_iter().chain(other.first).min();
    }
}

#[derive(Default)]
pub(crate) struct ReplayRemarks {
    /// The commands that a server would answer with an error, and would therefore skip while loading.
    refusals: Occurrences,
    /// The keys that may already have expired when a command changed them. This can only happen after a skipped
    /// command.
    doubted_keys: Occurrences,
    /// Whether a command gave a relative TTL. The AOF does not record the exact time from which that counts.
    pub(crate) has_relative_expiry: bool,
}

impl ReplayRemarks {
    pub(crate) fn refuse(&mut self, number: u64, name: &[u8], why: &str) {
        self.refusals.add(number, || format!("{}, as {why}", described(number, name)));
    }

    pub(crate) fn doubt_expiry(&mut self, db: u32, name: &[u8]) {
        self.doubted_keys.add(0, || key_path(db, name));
    }

    pub(crate) fn merge(&mut self, other: Self) {
        self.doubted_keys.merge(other.doubted_keys);
        self.refusals.merge(other.refusals);
        self.has_relative_expiry |= other.has_relative_expiry;
    }

    pub(crate) fn add_notes_to(self, gaps: &mut Gaps) {
        if self.has_relative_expiry {
            gaps.note(Note::RelativeExpiries);
        }
        if let Some((_, first)) = self.refusals.first {
            gaps.note(Note::RefusedCommands { count: self.refusals.count, first });
        }
        if let Some((_, first)) = self.doubted_keys.first {
            gaps.note(Note::DoubtedExpiries { count: self.doubted_keys.count, first });
        }
    }
}
