//! What `rdbfs status`, `.rdbfs/status` and `.rdbfs/info` say.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use serde::{Deserialize, Serialize};

use super::notices::Notice;
use super::{Result, Tree};
use crate::snapshot::summary::Summary;
use crate::text::names::printable;
use crate::text::scalar::{counted, size_text};
use crate::text::time;

/// What the layer that saves knows.
#[derive(Clone, Default)]
pub struct Facts {
    pub dump: String,
    pub output: Option<String>,
    pub log: Option<String>,
    pub read_only: Option<String>,
    /// Unix seconds of the last save, or of the mount.
    pub lastsave: i64,
    pub saves: u64,
    pub saving: bool,
    pub scheduled: bool,
    pub last_error: Option<String>,
    /// Bytes written by the save under way.
    pub written: Arc<AtomicU64>,
}

/// The JSON fields are a promise: add to them, never rename or remove.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Status {
    pub dump: String,
    pub output: Option<String>,
    pub format: String,
    pub pid: u32,
    pub log: Option<String>,
    pub indexed: f64,
    pub keys: u64,
    pub damage: Option<String>,
    pub read_only: Option<String>,
    pub dirty: u64,
    pub lastsave: i64,
    pub saves: u64,
    pub saving: bool,
    pub scheduled: bool,
    pub save_progress: f64,
    pub last_save_error: Option<String>,
    pub overlay_bytes: u64,
    pub cache_bytes: u64,
    pub notices: Vec<Notice>,
}

impl Tree {
    pub fn key_count(&self) -> u64 {
        self.data().dbs().into_iter().map(|db| self.data().key_count(db)).sum()
    }

    pub fn status(&self) -> Status {
        let (facts, snapshot) = (self.status.clone(), &self.data().snapshot);
        let size = snapshot.ending().map_or(u64::MAX, |ending| ending.eof.end);
        let written = if facts.saving { facts.written.load(Ordering::Relaxed) } else { 0 };
        Status {
            dump: facts.dump,
            output: facts.output,
            format: snapshot.format.to_string(),
            pid: std::process::id(),
            log: facts.log,
            indexed: snapshot.progress(),
            keys: self.key_count(),
            damage: snapshot.damage().map(|damage| damage.to_string()),
            read_only: self.read_only(),
            dirty: self.store.dirty(),
            lastsave: facts.lastsave,
            saves: facts.saves,
            saving: facts.saving || facts.scheduled,
            scheduled: facts.scheduled,
            save_progress: (written as f64 / size as f64).min(1.0),
            last_save_error: facts.last_error,
            overlay_bytes: self.bytes_used(),
            cache_bytes: self.data().values.cached_bytes(),
            notices: self.notices.recent(),
        }
    }

    pub(super) fn info(&self) -> Result<String> {
        Ok(Summary::of(&self.data().snapshot)?.to_string())
    }
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let percent = |fraction: f64| format!("{}%", (fraction * 100.0).floor());
        let next = if self.scheduled { ", with a save scheduled" } else { "" };
        let lines = [
            ("dump", Some(format!("{} ({})", self.dump, self.format))),
            ("output", self.output.clone()),
            ("mode", Some(self.read_only.as_ref().map_or("read-write".into(), |why| format!("read-only: {why}")))),
            ("indexed", Some(format!("{}, {}", percent(self.indexed), counted(self.keys, "key")))),
            ("damage", self.damage.clone()),
            ("dirty", Some(format!("{} since the last save", counted(self.dirty, "edit")))),
            (
                "saving",
                Some(if self.saving { format!("yes, {}{next}", percent(self.save_progress)) } else { "no".into() }),
            ),
            (
                "lastsave",
                Some(if self.saves == 0 { "none since the mount".into() } else { time::format(self.lastsave * 1000) }),
            ),
            ("failed", self.last_save_error.clone()),
            (
                "memory",
                Some(format!("{} of edits, {} of cache", size_text(self.overlay_bytes), size_text(self.cache_bytes))),
            ),
            ("pid", Some(self.pid.to_string())),
            ("log", self.log.clone()),
        ];
        for (label, text) in lines {
            text.map_or(Ok(()), |text| writeln!(f, "{:<10}{}", format!("{label}:"), printable(&text)))?;
        }
        self.notices.iter().try_for_each(|notice| writeln!(f, "{notice}"))
    }
}
