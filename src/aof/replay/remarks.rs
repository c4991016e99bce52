//! What running the commands gives cause to warn of.

use crate::gaps::{Gaps, Note};
use crate::rdb::quoted;
use crate::text::names::key_path;

pub fn described(number: u64, name: &[u8]) -> String {
    let name = quoted(&name.to_ascii_uppercase());
    let name = name.trim_matches('"');
    if number == 0 { format!("the base's {name}") } else { format!("command {number} ({name})") }
}

/// How often something has happened, and its first time.
#[derive(Default)]
struct Cases {
    count: u64,
    /// With the number of the command.
    first: Option<(u64, String)>,
}

impl Cases {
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
pub struct ReplayRemarks {
    /// The commands that a server would answer with an error, and so pass over.
    refusals: Cases,
    /// The keys that commands after a skip have changed, perhaps after their expiry.
    doubted_keys: Cases,
    /// Whether an expiry was given as a distance, which the log has no start for.
    pub has_relative_expiry: bool,
}

impl ReplayRemarks {
    pub fn refuse(&mut self, number: u64, name: &[u8], why: &str) {
        self.refusals.add(number, || format!("{}, as {why}", described(number, name)));
    }

    pub fn doubt_expiry(&mut self, db: u32, name: &[u8]) {
        self.doubted_keys.add(0, || key_path(db, name));
    }

    pub fn merge(&mut self, other: Self) {
        self.doubted_keys.merge(other.doubted_keys);
        self.refusals.merge(other.refusals);
        self.has_relative_expiry |= other.has_relative_expiry;
    }

    pub fn add_notes_to(self, gaps: &mut Gaps) {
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
