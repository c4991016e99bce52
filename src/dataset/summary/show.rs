//! A summary as text and as JSON.

use std::fmt;
use std::sync::Arc;

use serde_json::{Map, Value, json};

use super::Summary;
use crate::dataset::Makeup;
use crate::index::keys::KeyCounts;
use crate::rdb::string::canonical_integer;
use crate::rdb::{Dialect, Kind, module_id};
use crate::source::tail::Tail;
use crate::text::json_out::bytes_value;
use crate::text::names::push_escaped;
use crate::text::scalar::{counted, size_text};
use crate::text::script::ScriptId;
use crate::text::time;

/// A server that is sent its arguments inside scripts has millions.
const SHOWN_SCRIPTS: usize = 20;

fn kinds(counts: &KeyCounts) -> impl Iterator<Item = (Kind, u64)> {
    Kind::ALL.into_iter().zip(counts.by_kind).filter(|entry| entry.1 > 0)
}

fn escaped(bytes: &[u8]) -> String {
    let mut text = String::new();
    push_escaped(&mut text, &bytes[..bytes.len().min(200)], |_, c| c.is_control());
    text
}

impl Summary {
    fn keys(&self) -> u64 {
        self.dbs.values().map(|counts| counts.keys).sum()
    }

    pub(crate) fn json(&self) -> Value {
        let db = |(db, counts): (&u32, &KeyCounts)| {
            let types: Map<String, Value> =
                kinds(counts).map(|(kind, count)| (kind.name().into(), count.into())).collect();
            json!({ "db": db, "keys": counts.keys, "expiring": counts.expiring, "types": types })
        };
        let mut object = json!({
            "format": self.format.to_string(),
            "version": self.format.version,
            "compression": self.compression.name(),
            "size": self.size,
            "checksum": (self.checksum != 0).then(|| format!("{:016x}", self.checksum)),
            "from_index": self.is_from_saved_index,
            "aux": self.aux.iter().map(|(name, value)| (escaped(name), bytes_value(value))).collect::<Map<_, _>>(),
            "keys": self.keys(),
            "dbs": self.dbs.iter().map(db).collect::<Value>(),
            "functions": self.functions.iter().map(|name| bytes_value(name)).collect::<Value>(),
            "scripts": self.scripts.iter().map(ScriptId::to_string).collect::<Value>(),
            "hash_templates": self.templates,
            "module_aux": self.module_aux.iter().map(|aux| module_id::name_of(aux.id)).collect::<Value>(),
            "aof_commands": self.tail == Tail::Commands || self.makeup.log_files > 0,
            "second_dump_at": if let Tail::Dump { at } = self.tail { Some(at) } else { None },
        });
        if let log @ Makeup { log_files: 1.., .. } = self.makeup {
            object["aof"] = json!({
                "files": log.log_files,
                "commands": log.commands,
                "time": log.time.map(time::format_seconds),
                "unknown_keys": log.unknown_keys,
            });
        }
        if !self.shards.is_empty() {
            let shard = |(name, shard): &(Arc<str>, Self)| {
                let mut object = shard.json();
                object["shard"] = (**name).into();
                object
            };
            object["shards"] = self.shards.iter().map(shard).collect();
        }
        object
    }

    fn write_shards(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "shards: {}", self.shards.len())?;
        for (name, shard) in &self.shards {
            let saved =
                shard.aux.iter().find(|(name, _)| name == b"ctime").and_then(|(_, value)| canonical_integer(value));
            let saved = saved.map(|seconds| format!(", saved {}", time::format(seconds.saturating_mul(1000))));
            let (name, size, keys) =
                (escaped(name.as_bytes()), size_text(shard.size.unwrap_or(0)), counted(shard.keys(), "key"));
            writeln!(f, "shard {name}: {}, {size}, {keys}{}", shard.format, saved.unwrap_or_default())?;
        }
        Ok(())
    }

    fn write_file(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let dialect = if self.format.dialect == Dialect::Dragonfly { " (Dragonfly)" } else { "" };
        writeln!(f, "format: {}{dialect}", self.format)?;
        writeln!(f, "version: {}", self.format.version)?;
        if let Some(size) = self.size {
            writeln!(f, "size: {}", size_text(size))?;
        }
        writeln!(f, "compression: {}", self.compression.name())?;
        match self.checksum {
            0 => writeln!(f, "checksum: none")?,
            checksum if self.is_from_saved_index => writeln!(
                f,
                "checksum: {checksum:016x}, not verified now, as this is from its index; `rdbfs check` reads the file"
            )?,
            checksum => writeln!(f, "checksum: {checksum:016x}, verified")?,
        }
        for (name, value) in &self.aux {
            writeln!(f, "aux {}: {}", escaped(name), escaped(value))?;
        }
        Ok(())
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.shards.is_empty() {
            self.write_file(f)?
        } else {
            self.write_shards(f)?
        }
        if let log @ Makeup { log_files: 1.., .. } = self.makeup {
            let until = log.time.map(|time| format!(", the last at {}", time::format_seconds(time)));
            let (files, commands) = (counted(log.log_files as u64, "file"), counted(log.commands, "command"));
            writeln!(f, "aof: {files}; {commands} replayed{}", until.unwrap_or_default())?;
            if log.unknown_keys > 0 {
                writeln!(f, "unknown keys, not counted below: {}", log.unknown_keys)?;
            }
        }
        for name in &self.functions {
            writeln!(f, "function library: {}", escaped(name))?;
        }
        for id in self.scripts.iter().take(SHOWN_SCRIPTS) {
            writeln!(f, "cached Lua script: {id}")?;
        }
        if self.scripts.len() > SHOWN_SCRIPTS {
            writeln!(f, "cached Lua scripts: {} in all", self.scripts.len())?;
        }
        for aux in &self.module_aux {
            writeln!(f, "module aux: {}", module_id::name_of(aux.id))?;
        }
        if self.templates > 0 {
            writeln!(f, "hash templates: {}", self.templates)?;
        }
        match self.tail {
            Tail::Commands => writeln!(f, "aof: commands follow the snapshot")?,
            Tail::Dump { at } => writeln!(f, "second dump: at byte {at}, and not counted here")?,
            Tail::Unknown { at, len } => writeln!(f, "after the end: {} from byte {at} on", counted(len, "byte"))?,
            Tail::Nothing | Tail::CommandsElsewhere => {}
        }
        writeln!(f, "keys: {}", self.keys())?;
        for (db, counts) in &self.dbs {
            let keys = counted(counts.keys, "key");
            let types: Vec<String> = kinds(counts).map(|(kind, count)| format!("{count} {kind}")).collect();
            writeln!(f, "db{db}: {keys}, {} with an expiry; {}", counts.expiring, types.join(", "))?;
        }
        Ok(())
    }
}
