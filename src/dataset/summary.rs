//! A file's header, aux fields and counts, as `rdbfs info` and `.rdbfs/info` show them.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::sync::Arc;

use serde_json::{Map, Value, json};

use super::inputs::Inputs;
use super::union::Union;
use crate::aof::replay::replayed::Replayed;
use crate::index::keys::{Counts, Role};
use crate::index::{Answer, Snapshot};
use crate::rdb::module::{self, Module};
use crate::rdb::string::canonical_integer;
use crate::rdb::{Dialect, Format, Kind, Reader, Record, Walker};
use crate::source::compression::Compression;
use crate::source::input::Input;
use crate::source::tail::Tail;
use crate::text::function::library_name;
use crate::text::json_out::bytes_value;
use crate::text::names::push_escaped;
use crate::text::scalar::{counted, size_text};
use crate::text::script::ScriptId;
use crate::text::time;

/// A server that is sent its arguments inside scripts has millions.
const SHOWN_SCRIPTS: usize = 20;

pub struct Summary {
    format: Format,
    compression: Compression,
    size: Option<u64>,
    /// Without the fields that repeat per slot.
    aux: Vec<(Vec<u8>, Vec<u8>)>,
    pub dbs: BTreeMap<u32, Counts>,
    functions: Vec<Vec<u8>>,
    scripts: BTreeSet<ScriptId>,
    pub module_aux: Vec<Module>,
    templates: u64,
    checksum: u64,
    /// The checksum was verified by an earlier scan, and not now.
    is_from_saved_index: bool,
    pub tail: Tail,
    /// For a directory, the name and the summary of each.
    shards: Vec<(Arc<str>, Summary)>,
    replayed: Option<Arc<Replayed>>,
}

impl Summary {
    pub fn new(input: &Input, format: Format) -> Self {
        Self {
            format,
            compression: input.compression,
            size: input.size(),
            aux: Vec::new(),
            dbs: BTreeMap::new(),
            functions: Vec::new(),
            scripts: BTreeSet::new(),
            module_aux: Vec::new(),
            templates: 0,
            checksum: 0,
            is_from_saved_index: false,
            tail: Tail::Nothing,
            shards: Vec::new(),
            replayed: None,
        }
    }

    /// Takes in a record that is no key.
    pub fn note(&mut self, record: Record) {
        match record {
            Record::Aux { name, value } if name != b"slot-info" && self.aux.len() < 256 => {
                self.aux.push((name, value));
            }
            Record::Function { code } => {
                if let Some(name) = library_name(&code) {
                    self.functions.push(name);
                }
            }
            Record::Script { code } => {
                self.scripts.insert(ScriptId::of(&code));
            }
            Record::ModuleAux(aux) => self.module_aux.push(aux),
            Record::Template(_) => self.templates += 1,
            Record::End { checksum } => self.checksum = checksum,
            _ => {}
        }
    }

    pub fn of(snapshot: &Arc<Snapshot>) -> Answer<Self> {
        let ending = snapshot.ending()?;
        let index = snapshot.index();
        let mut summary = Self {
            dbs: index.catalog.dbs.clone(),
            tail: snapshot.input.unseen(ending.tail),
            is_from_saved_index: index.is_from_earlier_scan,
            ..Self::new(&snapshot.input, snapshot.format)
        };
        let mut walker = Walker::resume(Reader::new(snapshot.input.source.clone(), 0), snapshot.format, 0);
        for marker in &index.catalog.markers {
            match marker.role {
                Role::Slot | Role::SelectDb(_) | Role::ResizeDb(_) => {}
                Role::End => summary.checksum = ending.stored_checksum,
                Role::Template => summary.templates += 1,
                Role::Script(id) => drop(summary.scripts.insert(id)),
                Role::Aux | Role::Replication | Role::Function | Role::Other => {
                    walker.jump(marker.range.start)?;
                    summary.note(walker.advance()?);
                }
            }
        }
        Ok(summary)
    }

    pub fn of_union(union: &Union) -> Answer<Self> {
        union.ending()?;
        let mut parts = Vec::new();
        for (input, snapshot) in union.inputs.all().iter().zip(union.parts()) {
            let mut part = Self::of(snapshot)?;
            if let Some(mask) = &input.mask {
                (part.dbs, part.tail) = (mask.counts(&part.dbs), Tail::Nothing);
                part.functions.retain(|_| !mask.hides_libraries);
            }
            parts.push(part);
        }
        Ok(Self::joined(&union.inputs, parts))
    }

    /// From a summary of each of the inputs.
    pub fn joined(inputs: &Inputs, mut parts: Vec<Self>) -> Self {
        if inputs.only().is_some() {
            return parts.remove(0);
        }
        let mut all = Self { size: inputs.size(), ..Self::new(inputs.first(), parts[0].format) };
        all.replayed = inputs.replayed.clone();
        for (input, part) in inputs.all().iter().zip(parts) {
            if input.mask.is_some() {
                (all.aux, all.checksum) = (part.aux.clone(), part.checksum);
            }
            for (db, counts) in &part.dbs {
                all.dbs.entry(*db).or_default().merge(counts);
            }
            for name in &part.functions {
                if !all.functions.contains(name) {
                    all.functions.push(name.clone());
                }
            }
            all.scripts.extend(&part.scripts);
            all.module_aux.extend(part.module_aux.iter().cloned());
            all.templates += part.templates;
            all.is_from_saved_index |= part.is_from_saved_index;
            all.shards.extend(input.shard.as_ref().map(|shard| (shard.name.clone(), part)));
        }
        all
    }

    /// What follows the dumps.
    pub fn warnings(&self) -> Vec<String> {
        let of_shards =
            self.shards.iter().filter_map(|(name, shard)| Some(format!("{name}: {}", shard.tail.warning()?)));
        self.tail.warning().into_iter().chain(of_shards).collect()
    }

    fn keys(&self) -> u64 {
        self.dbs.values().map(|counts| counts.keys).sum()
    }

    pub fn json(&self) -> Value {
        let db = |(db, counts): (&u32, &Counts)| {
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
            "module_aux": self.module_aux.iter().map(|aux| module::name_of(aux.id)).collect::<Value>(),
            "aof_commands": self.tail == Tail::Commands || self.replayed.is_some(),
            "second_dump_at": if let Tail::Dump { at } = self.tail { Some(at) } else { None },
        });
        if let Some(log) = &self.replayed {
            object["aof"] = json!({
                "files": log.files.len(),
                "commands": log.commands,
                "time": log.time.map(time::format_seconds),
                "unknown_keys": log.unknown_count,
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
}

fn kinds(counts: &Counts) -> impl Iterator<Item = (Kind, u64)> {
    Kind::ALL.into_iter().zip(counts.by_kind).filter(|entry| entry.1 > 0)
}

fn escaped(bytes: &[u8]) -> String {
    let mut text = String::new();
    push_escaped(&mut text, &bytes[..bytes.len().min(200)], |_, c| c.is_control());
    text
}

impl Summary {
    fn write_shards(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "shards: {}, counted one by one; `rdbfs check` finds a key that two have", self.shards.len())?;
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
        if let Some(log) = &self.replayed {
            let until = log.time.map(|time| format!(", the last at {}", time::format_seconds(time)));
            let (files, commands) = (counted(log.files.len() as u64, "file"), counted(log.commands, "command"));
            writeln!(f, "aof: {files}; {commands} replayed{}", until.unwrap_or_default())?;
            if log.unknown_count > 0 {
                writeln!(f, "unknown keys, not counted below: {}", log.unknown_count)?;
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
            writeln!(f, "module aux: {}", module::name_of(aux.id))?;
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
