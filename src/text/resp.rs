//! Keys as the commands that recreate them, for `redis-cli --pipe`.
//!
//! Strings, lists, sets, sorted sets and hashes become ordinary commands, which any server takes. The other types go by
//! `RESTORE`, unless they are too large for it.

use std::collections::HashMap;
use std::io::Write;

use super::names::element_name;
use super::scalar::score_text;
use crate::rdb::encode::Plan;
use crate::rdb::stream::{Pending, StreamMeta};
use crate::rdb::{Data, Element, Elements, Encoded, Error, Extra, Format, KeyHead, Kind, Result};
use crate::rdb::{Spill, Text, Value, payload};

/// One command takes this many elements, or fewer if they are large.
const BATCH_ELEMENTS: usize = 512;
const BATCH_BYTES: usize = 1 << 20;
/// Servers refuse an argument above 512 MiB; a stream or array above half of that goes element by element.
const MAX_RESTORE: u64 = 256 << 20;

pub struct RespWriter<'w> {
    out: &'w mut dyn Write,
    format: Format,
    db: Option<u32>,
    pub max_restore: u64,
}

/// Elements that wait to be sent as the arguments of one command.
#[derive(Default)]
struct Batch {
    arguments: Vec<u8>,
    elements: usize,
}

impl Batch {
    fn is_full(&self) -> bool {
        self.elements == BATCH_ELEMENTS || self.arguments.len() >= BATCH_BYTES
    }
}

fn write_argument(out: &mut dyn Write, argument: &Text<'_>) -> Result<()> {
    write!(out, "${}\r\n", itoa::Buffer::new().format(argument.size()))?;
    argument.pieces(&mut |piece| Ok(out.write_all(piece)?))?;
    Ok(out.write_all(b"\r\n")?)
}

impl<'w> RespWriter<'w> {
    pub fn new(out: &'w mut dyn Write, format: Format) -> Self {
        Self { out, format, db: None, max_restore: MAX_RESTORE }
    }

    /// Starts a command of `words` and `more` further arguments.
    fn start(&mut self, words: &[&[u8]], more: usize) -> Result<()> {
        write!(self.out, "*{}\r\n", words.len() + more)?;
        for word in words {
            write_argument(self.out, &Text::Borrowed(word))?;
        }
        Ok(())
    }

    fn command(&mut self, words: &[&[u8]]) -> Result<()> {
        self.start(words, 0)
    }

    fn command_with(&mut self, words: &[&[u8]], last: &Text<'_>) -> Result<()> {
        self.start(words, 1)?;
        write_argument(self.out, last)
    }

    /// Sends and empties the batch, each of whose elements is `width` arguments.
    fn send_batch(&mut self, words: &[&[u8]], width: usize, batch: &mut Batch) -> Result<()> {
        if batch.elements > 0 {
            self.start(words, width * batch.elements)?;
            self.out.write_all(&batch.arguments)?;
            batch.arguments.clear();
            batch.elements = 0;
        }
        Ok(())
    }

    pub fn function(&mut self, code: &[u8]) -> Result<()> {
        self.command(&[b"FUNCTION", b"LOAD", b"REPLACE", code])
    }

    pub fn key(&mut self, head: &KeyHead, value: &mut Encoded<'_>) -> Result<()> {
        let name = &head.name[..];
        if self.db != Some(head.db) {
            self.db = Some(head.db);
            self.command(&[b"SELECT", head.db.to_string().as_bytes()])?;
        }
        let kind = value.exact_kind()?;
        let goes_by_restore = match kind {
            Kind::Json | Kind::Module => true,
            Kind::Stream | Kind::Array => value.end()? - value.at <= self.max_restore,
            _ => false,
        };
        if goes_by_restore {
            return self.restore(name, head.meta.expires, &mut value.data(&mut Vec::new())?);
        }
        if kind != Kind::String {
            self.command(&[b"DEL", name])?;
        }
        match &mut value.data(&mut Vec::new())? {
            Data::String(text) => self.command_with(&[b"SET", name], text)?,
            Data::Collection(elements) if kind == Kind::Stream => self.stream(name, *elements)?,
            Data::Collection(elements) => self.collection(name, *elements)?,
            Data::Json(_) | Data::Module(_) => {}
        }
        if let Some(ms) = head.meta.expires {
            self.command(&[b"PEXPIREAT", name, ms.to_string().as_bytes()])?;
        }
        Ok(())
    }

    /// `RESTORE` sets all of a stream's state, and a server that lacks the type keeps the key that it has.
    fn restore(&mut self, name: &[u8], expires: Option<i64>, data: &mut Data<'_>) -> Result<()> {
        let (plan, format) = self.oldest_lossless_plan(data)?;
        let mut spill = Spill::default();
        payload::write(&mut spill, format, plan.layout, |out| plan.write(out, data))?;
        self.start(&[b"RESTORE", name, expires.unwrap_or(0).to_string().as_bytes()], 3)?;
        write_argument(self.out, &Text::from_spill(spill)?)?;
        write_argument(self.out, &Text::Borrowed(b"REPLACE"))?;
        write_argument(self.out, &Text::Borrowed(b"ABSTTL"))
    }

    /// The older a payload's version, the more servers take it. If none will do, the error is that of the newest.
    fn oldest_lossless_plan(&self, data: &mut Data<'_>) -> Result<(Plan, Format)> {
        // A server would guess the counters that version 9 lacks, and not always as they were.
        let has_counters = match data {
            Data::Collection(stream) => matches!(stream.extra()?, Extra::Stream(meta) if meta.level() > 1),
            _ => false,
        };
        let versions: &[u16] = if has_counters { &[10, 11, 13, 14] } else { &[9, 10, 11, 13, 14] };
        let mut refusal = Error::unfit("no server can restore this value");
        for &version in versions {
            let format = Format { backlen: self.format.backlen, ..Format::redis(version) };
            match Plan::of(data, format).and_then(|plan| plan.lossless(format)) {
                Ok(plan) => return Ok((plan, format)),
                Err(error) => refusal = error,
            }
        }
        Err(refusal)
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
        let mut batch = Batch::default();
        elements.each(&mut |element| {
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
            write_element(self.out, kind, element)?;
            if let (Kind::Hash, Some(ms)) = (kind, element.expires) {
                self.command(&[b"HPEXPIREAT", name, ms.to_string().as_bytes(), b"FIELDS", b"1", element.name.bytes()])?;
            }
            Ok(())
        })?;
        self.send_batch(&words, width, &mut batch)?;
        match elements.extra()? {
            Extra::Cursor(cursor) => self.command(&[b"ARSEEK", name, cursor.saturating_add(1).to_string().as_bytes()]),
            _ => Ok(()),
        }
    }

    /// A stream too large for `RESTORE`.
    fn stream(&mut self, name: &[u8], entries: &mut dyn Elements) -> Result<()> {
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
                    let Pending { id, delivery_time, delivery_count } = entry;
                    let options = format!("0 {id} TIME {delivery_time} RETRYCOUNT {delivery_count} JUSTID FORCE");
                    send(&[b"XCLAIM", name, &group.name, &consumer.name], options)?;
                }
            }
        }
        Ok(())
    }
}

fn write_element(out: &mut dyn Write, kind: Kind, element: &Element<'_>) -> Result<()> {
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
