//! Keys as the commands that recreate them, for `redis-cli --pipe`.
//!
//! Strings, lists, sets, sorted sets and hashes become ordinary commands, which any server accepts. The other types are
//! sent with `RESTORE`, unless they are too large for it. Whatever commands cannot express is reported as a [`Caveat`].

use std::collections::{BTreeSet, HashMap};
use std::io::Write;

use super::names::element_name;
use super::scalar::score_text;
use crate::rdb::encode::EncodePlan;
use crate::rdb::release::{MAX_ARGUMENT, MAX_COMMAND_FIELD_EXPIRY, RELEASES};
use crate::rdb::stream::{PendingEntry, StreamMeta};
use crate::rdb::{Data, Element, Elements, Error, Extra, Fault, Format, KeyHead, Kind, Meta, Result};
use crate::rdb::{Spill, Text, Value, payload};

/// One command takes this many elements, or fewer if they are large.
const BATCH_ELEMENTS: usize = 512;
const BATCH_BYTES: usize = 1 << 20;
/// The largest stream or array to send with `RESTORE`. A larger one's payload might exceed a server's limit, so it is
/// sent element by element.
const MAX_RESTORE: u64 = MAX_ARGUMENT / 2;
/// The name of the temporary key and of the channel that [`RespWriter::select_guarded`] uses.
const GUARD: &[u8] = b"rdbfs:guard:5f0c9e1d7a3b";

/// Something that commands cannot carry exactly, or that a server may refuse.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Caveat {
    HighDb,
    LargeValue,
    EvictionData,
    KeyMeta,
    MemberExpiry,
    FarFieldExpiry,
    StreamState,
}

pub struct RespWriter<W> {
    out: W,
    /// The server's `databases` setting.
    databases: u32,
    /// The db that the commands so far have selected.
    pub(crate) db: Option<u32>,
    pub max_restore: u64,
    /// An empty batch, which is kept so that its buffer can be reused.
    spare_batch: PendingArguments,
    /// The caveats of the latest key's commands.
    pub(crate) caveats: BTreeSet<Caveat>,
}

/// Elements that wait to be sent as the arguments of one command.
#[derive(Default)]
struct PendingArguments {
    arguments: Vec<u8>,
    elements: usize,
}

impl PendingArguments {
    fn is_full(&self) -> bool {
        self.elements == BATCH_ELEMENTS || self.arguments.len() >= BATCH_BYTES
    }
}

/// Writes the line that gives the size of an argument, or the number of them.
#[inline(always)]
fn write_count(out: &mut impl Write, mark: u8, count: u64) -> Result<()> {
    let digit = |number: u64| b'0' + (number % 10) as u8;
    match count {
        0..10 => out.write_all(&[mark, digit(count), b'\r', b'\n'])?,
        10..100 => out.write_all(&[mark, digit(count / 10), digit(count), b'\r', b'\n'])?,
        _ => write!(out, "{}{count}\r\n", char::from(mark))?,
    }
    Ok(())
}

#[inline(always)]
fn write_argument(out: &mut impl Write, argument: &Text<'_>) -> Result<()> {
    write_count(out, b'$', argument.size())?;
    match argument.held() {
        Some(bytes) => out.write_all(bytes)?,
        None => argument.pieces(&mut |piece| Ok(out.write_all(piece)?))?,
    }
    Ok(out.write_all(b"\r\n")?)
}

impl<W: Write> RespWriter<W> {
    pub fn new(out: W, databases: u32) -> Self {
        Self {
            out,
            databases,
            db: None,
            max_restore: MAX_RESTORE,
            spare_batch: PendingArguments::default(),
            caveats: BTreeSet::new(),
        }
    }

    #[inline]
    fn note_size(&mut self, size: u64) {
        if size > MAX_ARGUMENT {
            self.caveats.insert(Caveat::LargeValue);
        }
    }

    /// Starts a command of `words` and `more` further arguments.
    fn start(&mut self, words: &[&[u8]], more: usize) -> Result<()> {
        write_count(&mut self.out, b'*', (words.len() + more) as u64)?;
        for word in words {
            self.note_size(word.len() as u64);
            write_argument(&mut self.out, &Text::Borrowed(word))?;
        }
        Ok(())
    }

    fn command(&mut self, words: &[&[u8]]) -> Result<()> {
        self.start(words, 0)
    }

    fn command_with(&mut self, words: &[&[u8]], last: &Text<'_>) -> Result<()> {
        self.note_size(last.size());
        self.start(words, 1)?;
        write_argument(&mut self.out, last)
    }

    /// Sends and empties the batch, each of whose elements is `width` arguments.
    fn send_batch(&mut self, words: &[&[u8]], width: usize, batch: &mut PendingArguments) -> Result<()> {
        if batch.elements > 0 {
            self.start(words, width * batch.elements)?;
            self.out.write_all(&batch.arguments)?;
            batch.arguments.clear();
            batch.elements = 0;
        }
        Ok(())
    }

    pub(crate) fn function(&mut self, code: &[u8]) -> Result<()> {
        self.leave_db()?;
        self.command(&[b"FUNCTION", b"LOAD", b"REPLACE", code])
    }

    pub(crate) fn script(&mut self, code: &[u8]) -> Result<()> {
        self.leave_db()?;
        self.command(&[b"SCRIPT", b"LOAD", code])
    }

    /// Passes on commands that another writer has made for the keys of a db.
    pub(crate) fn commands_in(&mut self, db: u32, commands: &[u8]) -> Result<()> {
        self.select(db)?;
        Ok(self.out.write_all(commands)?)
    }

    /// Ends the commands for the current db. Call this after the last key.
    pub(crate) fn leave_db(&mut self) -> Result<()> {
        match self.db.take() {
            Some(db) if db >= self.databases => self.command(&[b"UNSUBSCRIBE"]),
            _ => Ok(()),
        }
    }

    fn select(&mut self, db: u32) -> Result<()> {
        if self.db != Some(db) {
            self.leave_db()?;
            self.db = Some(db);
            let number = db.to_string();
            if db < self.databases {
                self.command(&[b"SELECT", number.as_bytes()])?;
            } else {
                self.select_guarded(number.as_bytes())?;
            }
        }
        Ok(())
    }

    /// Selects a db that the server may not have. If a plain `SELECT` failed, the next commands would overwrite the
    /// keys of another db. So a watched key is moved into the db, which aborts a transaction. If the db does not exist,
    /// the transaction runs and subscribes to a channel, and the server then refuses every key that this client sends.
    fn select_guarded(&mut self, db: &[u8]) -> Result<()> {
        let commands: [&[&[u8]]; 13] = [
            &[b"SELECT", b"0"],
            &[b"SET", GUARD, b""],
            &[b"SELECT", db],
            &[b"WATCH", GUARD],
            &[b"SELECT", b"0"],
            &[b"MOVE", GUARD, db],
            &[b"MULTI"],
            &[b"DEL", GUARD],
            &[b"SUBSCRIBE", GUARD],
            &[b"EXEC"],
            &[b"DEL", GUARD],
            &[b"SELECT", db],
            &[b"DEL", GUARD],
        ];
        for words in commands {
            self.command(words)?;
        }
        Ok(())
    }

    /// Writes the commands for one key. `stored_size` matters only for a stream, an array or a path hash.
    pub fn key(&mut self, head: &KeyHead, data: &mut Data<'_>, stored_size: u64) -> Result<()> {
        let name = &head.name[..];
        self.select(head.db)?;
        if head.db >= self.databases {
            self.caveats.insert(Caveat::HighDb);
        }
        if !head.meta.key_meta.is_empty() {
            self.caveats.insert(Caveat::KeyMeta);
        }
        if head.meta.idle.is_some() || head.meta.freq.is_some() {
            self.caveats.insert(Caveat::EvictionData);
        }
        match data.kind() {
            Kind::Json | Kind::Module => return self.restore(name, &head.meta, data),
            Kind::Stream | Kind::Array | Kind::PathHash if stored_size <= self.max_restore => {
                match self.restore(name, &head.meta, data) {
                    // Servers disagree on how a listpack stores some strings, so no payload may suit them all. Use
                    // commands.
                    Err(error) if matches!(error.fault(), Fault::Unfit(_)) => {}
                    restored => return restored,
                }
            }
            _ => {}
        }
        if data.kind() != Kind::String {
            self.command(&[b"DEL", name])?;
        }
        match data {
            Data::String(text) => self.command_with(&[b"SET", name], text)?,
            Data::Collection(elements) if elements.kind() == Kind::Stream => self.stream(name, *elements)?,
            Data::Collection(paths) if paths.kind() == Kind::PathHash => self.path_hash(name, *paths)?,
            Data::Collection(elements) => self.collection(name, *elements)?,
            Data::Json(_) | Data::Module(_) => {}
        }
        if let Some(ms) = head.meta.expires {
            self.command(&[b"PEXPIREAT", name, itoa::Buffer::new().format(ms).as_bytes()])?;
        }
        Ok(())
    }

    /// Sends a key with `RESTORE`. That sets all of a stream's state, and a server that lacks the type keeps its old
    /// key.
    fn restore(&mut self, name: &[u8], meta: &Meta, data: &mut Data<'_>) -> Result<()> {
        let (plan, format) = oldest_lossless_plan(data)?;
        let mut spill = Spill::default();
        payload::write(&mut spill, format, plan.layout, |out| plan.write(out, data))?;
        self.note_size(spill.size());
        self.start(&[b"RESTORE", name, meta.expires.unwrap_or(0).to_string().as_bytes()], 3)?;
        write_argument(&mut self.out, &Text::from_spill(spill)?)?;
        write_argument(&mut self.out, &Text::Borrowed(b"REPLACE"))?;
        write_argument(&mut self.out, &Text::Borrowed(b"ABSTTL"))
    }

    fn collection(&mut self, name: &[u8], elements: &mut dyn Elements) -> Result<()> {
        let kind = elements.kind();
        let (verb, width): (&[u8], usize) = match kind {
            Kind::List => (b"RPUSH", 1),
            Kind::Set => (b"SADD", 1),
            Kind::Zset => (b"ZADD", 2),
            Kind::Array => (b"ARMSET", 2),
            _ => (b"HSET", 2),
        };
        let words = [verb, name];
        let mut batch = std::mem::take(&mut self.spare_batch);
        elements.each(&mut |element| {
            self.note_size(element.value.size().max(element.name.bytes().len() as u64));
            // A large element is not copied into the batch, and an expiry must follow its field at once.
            let goes_alone = element.value.text().held().is_none() || element.expires.is_some();
            if goes_alone || batch.is_full() {
                self.send_batch(&words, width, &mut batch)?;
            }
            if !goes_alone {
                batch.elements += 1;
                return write_element(&mut batch.arguments, kind, element);
            }
            self.start(&words, width)?;
            write_element(&mut self.out, kind, element)?;
            if let Some(ms) = element.expires {
                self.expire_element(name, kind, element.name.bytes(), ms)?;
            }
            Ok(())
        })?;
        self.send_batch(&words, width, &mut batch)?;
        self.spare_batch = batch;
        if kind == Kind::Array
            && let Extra::Cursor(cursor) = elements.extra()?
        {
            self.command(&[b"ARSEEK", name, cursor.saturating_add(1).to_string().as_bytes()])?;
        }
        Ok(())
    }

    fn expire_element(&mut self, name: &[u8], kind: Kind, field: &[u8], ms: i64) -> Result<()> {
        if kind != Kind::Hash {
            self.caveats.insert(Caveat::MemberExpiry);
            return Ok(());
        }
        if ms > MAX_COMMAND_FIELD_EXPIRY {
            self.caveats.insert(Caveat::FarFieldExpiry);
        }
        self.command(&[b"HPEXPIREAT", name, ms.to_string().as_bytes(), b"FIELDS", b"1", field])
    }

    fn path_hash(&mut self, name: &[u8], paths: &mut dyn Elements) -> Result<()> {
        paths.each(&mut |path| {
            for (field, value) in path.value.fields() {
                self.command(&[b"PHSET", name, path.name.bytes(), b"FIELDS", b"1", field, value])?;
            }
            Ok(())
        })
    }

    /// Sends a stream with ordinary commands, when `RESTORE` cannot be used.
    fn stream(&mut self, name: &[u8], entries: &mut dyn Elements) -> Result<()> {
        self.caveats.insert(Caveat::StreamState);
        entries.each(&mut |entry| {
            let id = element_name(&entry.name, 0);
            let fields = entry.value.fields().iter().flat_map(|(field, value)| [&field[..], &value[..]]);
            self.command(&[&b"XADD"[..], name, id.as_bytes()].into_iter().chain(fields).collect::<Vec<_>>())
        })?;
        match entries.extra()? {
            Extra::Stream(meta) => self.stream_state(name, &meta),
            _ => Ok(()),
        }
    }

    fn stream_state(&mut self, name: &[u8], meta: &StreamMeta) -> Result<()> {
        let mut send = |names: &[&[u8]], options: String| {
            self.command(&names.iter().copied().chain(options.split(' ').map(str::as_bytes)).collect::<Vec<_>>())
        };
        let history =
            meta.history.map(|h| format!(" ENTRIESADDED {} MAXDELETEDID {}", h.entries_added, h.max_deleted_id));
        send(&[b"XSETID", name], format!("{}{}", meta.last_id, history.unwrap_or_default()))?;
        for group in meta.groups.iter() {
            let read = group.entries_read.map(|read| format!(" ENTRIESREAD {read}")).unwrap_or_default();
            send(&[b"XGROUP", b"CREATE", name, &group.name], format!("{}{read}", group.last_delivered_id))?;
            let pending: HashMap<_, _> = group.pending.iter().map(|entry| (entry.id, entry)).collect();
            for consumer in &group.consumers {
                // Claiming an ID that cannot exist creates the consumer and nothing else.
                send(&[b"XCLAIM", name, &group.name, &consumer.name], "0 0-0 JUSTID".into())?;
                for entry in consumer.pending.iter().filter_map(|id| pending.get(id)) {
                    let PendingEntry { id, delivery_time, delivery_count } = entry;
                    let options = format!("0 {id} TIME {delivery_time} RETRYCOUNT {delivery_count} JUSTID FORCE");
                    send(&[b"XCLAIM", name, &group.name, &consumer.name], options)?;
                }
            }
        }
        Ok(())
    }
}

/// Plans a payload in the oldest format that loses nothing, because more servers accept an older one. If no format
/// fits, returns the error of the newest.
fn oldest_lossless_plan(data: &mut Data<'_>) -> Result<(EncodePlan, Format)> {
    // Version 9 lacks a stream's counters. A server would guess them, and not always correctly.
    let has_counters = match data {
        Data::Collection(stream) => matches!(stream.extra()?, Extra::Stream(meta) if meta.level() > 1),
        _ => false,
    };
    // `RESTORE` has had `ABSTTL` since the first release that writes version 9.
    let oldest = if has_counters { 10 } else { 9 };
    let versions: BTreeSet<u16> = RELEASES.iter().map(|release| release.version).collect();
    let mut refusal = Error::unfit("no server can restore this value");
    for &version in versions.range(oldest..) {
        let format = Format::of_version(version);
        match EncodePlan::of(data, format).and_then(|plan| plan.lossless(format)) {
            Ok(plan) => return Ok((plan, format)),
            Err(error) => refusal = error,
        }
    }
    Err(refusal)
}

fn write_element(out: &mut impl Write, kind: Kind, element: &Element<'_>) -> Result<()> {
    if let Value::Score(score) = element.value {
        write_argument(out, &Text::Borrowed(score_text(score, &mut ryu::Buffer::new()).as_bytes()))?;
    }
    match kind {
        Kind::List => {}
        Kind::Array => write_argument(out, &Text::Borrowed(element_name(&element.name, 0).as_bytes()))?,
        _ => write_argument(out, &Text::Borrowed(element.name.bytes()))?,
    }
    match &element.value {
        Value::Text(text) => write_argument(out, text),
        _ => Ok(()),
    }
}
