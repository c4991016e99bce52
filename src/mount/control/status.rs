//! The report that `rdbfs status` prints and `.rdbfs/status` contains.

use std::fmt;
use std::sync::Weak;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use crate::index::{Snapshot, blocking};
use crate::output::disk::Stamp;
use crate::text::names::printable;
use crate::text::scalar::{counted, size_text};
use crate::text::time;
use crate::tree::Tree;
use crate::tree::notices::Notice;

/// The parts of the status that the tree does not know.
pub(crate) struct MountInfo {
    pub(crate) dump: String,
    pub(crate) output: Option<String>,
    pub(crate) log: Option<String>,
    pub(crate) journal: Option<String>,
    /// One sentence for each gap in the mounted dataset.
    pub(crate) gaps: Mutex<Vec<String>>,
    pub(crate) saves: Mutex<SaveStats>,
    /// The number of bytes that the running save has written.
    pub(crate) written: AtomicU64,
}

#[derive(Clone, Default)]
pub(crate) struct SaveStats {
    /// The Unix time of the last save in seconds, or the time of mounting if there has been none.
    pub(crate) lastsave: i64,
    pub(crate) count: u64,
    /// The stamp of the file that the last save wrote.
    pub(crate) stamp: Option<Stamp>,
    pub(crate) is_under_way: bool,
    /// The snapshot of the last saved file, for as long as it is being indexed.
    pub(crate) indexing: Weak<Snapshot>,
    /// How many jobs wait for the next save.
    pub(crate) scheduled: usize,
    pub(crate) last_error: Option<String>,
}

/// A mount's status. The JSON fields are a public interface: add to them, but never rename or remove one.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Status {
    pub(crate) dump: String,
    pub(crate) output: Option<String>,
    pub(crate) format: String,
    pub(crate) pid: u32,
    pub(crate) log: Option<String>,
    pub(crate) journal: Option<String>,
    pub(crate) indexed: f64,
    pub(crate) keys: u64,
    pub(crate) damage: Option<String>,
    pub(crate) gaps: Vec<String>,
    pub(crate) read_only: Option<String>,
    pub(crate) dirty: u64,
    pub(crate) lastsave: i64,
    pub(crate) saves: u64,
    pub(crate) saving: bool,
    pub(crate) scheduled: bool,
    pub(crate) save_progress: f64,
    pub(crate) last_save_error: Option<String>,
    pub(crate) overlay_bytes: u64,
    pub(crate) cache_bytes: u64,
    pub(crate) notices: Vec<Notice>,
}

impl MountInfo {
    /// Stops indexing the file that was last saved.
    pub(crate) fn abandon_index(&self) {
        let indexing = self.saves.lock().indexing.upgrade();
        if let Some(snapshot) = indexing {
            snapshot.abandon();
        }
    }

    /// Waits until the file that was last saved has its index, or cannot get one.
    pub(crate) fn await_index(&self) {
        let indexing = self.saves.lock().indexing.upgrade();
        if let Some(snapshot) = indexing {
            let _ = blocking(|| snapshot.ending());
        }
    }
}

impl Status {
    pub(crate) fn of(tree: &Tree, info: &MountInfo) -> Self {
        let (base, snapshot) = (&tree.data().base, &tree.data().snapshot);
        let saves = info.saves.lock().clone();
        let size = snapshot.ending().map_or(u64::MAX, |ending| ending.eof.end);
        let written = if saves.is_under_way { info.written.load(Ordering::Relaxed) } else { 0 };
        Self {
            dump: info.dump.clone(),
            output: info.output.clone(),
            format: snapshot.format.to_string(),
            pid: std::process::id(),
            log: info.log.clone(),
            journal: info.journal.clone(),
            indexed: base.progress(),
            keys: tree.key_count(),
            // A scan that ran out of memory does not mean that the file is damaged.
            damage: base.damage().filter(|error| !error.is_out_of_memory()).map(|damage| damage.to_string()),
            gaps: info.gaps.lock().clone(),
            read_only: tree.read_only(),
            dirty: tree.store().dirty(),
            lastsave: saves.lastsave,
            saves: saves.count,
            saving: saves.is_under_way || saves.scheduled > 0,
            scheduled: saves.scheduled > 0,
            save_progress: (written as f64 / size as f64).min(1.0),
            last_save_error: saves.last_error,
            overlay_bytes: tree.bytes_used(),
            cache_bytes: tree.data().values.cached_bytes(),
            notices: tree.notices.recent(),
        }
    }
}

fn percent(fraction: f64) -> String {
    format!("{}%", (fraction * 100.0).floor())
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mode = match &self.read_only {
            Some(why) => format!("read-only: {why}"),
            None => "read-write".into(),
        };
        let saving = match (self.saving, self.scheduled) {
            (false, _) => "no".into(),
            (true, false) => format!("yes, {}", percent(self.save_progress)),
            (true, true) => format!("yes, {}, with a save scheduled", percent(self.save_progress)),
        };
        let lastsave = if self.saves == 0 { "none since the mount".into() } else { time::format(self.lastsave * 1000) };
        let memory = format!("{} of edits, {} of cache", size_text(self.overlay_bytes), size_text(self.cache_bytes));
        let lines = [
            ("dump", Some(format!("{} ({})", self.dump, self.format))),
            ("output", self.output.clone()),
            ("mode", Some(mode)),
            ("indexed", Some(format!("{}, {}", percent(self.indexed), counted(self.keys, "key")))),
            ("damage", self.damage.clone()),
            ("dirty", Some(format!("{} since the last save", counted(self.dirty, "edit")))),
            ("saving", Some(saving)),
            ("lastsave", Some(lastsave)),
            ("failed", self.last_save_error.clone()),
            ("memory", Some(memory)),
            ("pid", Some(self.pid.to_string())),
            ("log", self.log.clone()),
            ("journal", self.journal.clone()),
        ];
        for (label, text) in lines.into_iter().chain(self.gaps.iter().map(|gap| ("gap", Some(gap.clone())))) {
            if let Some(text) = text {
                writeln!(f, "{:<10}{}", format!("{label}:"), printable(&text))?;
            }
        }
        for notice in &self.notices {
            writeln!(f, "{notice}")?;
        }
        Ok(())
    }
}
