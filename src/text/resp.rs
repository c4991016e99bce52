//! Keys as the commands that recreate them, for `redis-cli --pipe`.

use std::io::Write;

use super::names::element_name;
use super::scalar::score_text;
use crate::rdb::encode::Plan;
use crate::rdb::stream::StreamMeta;
use crate::rdb::{Data, Element, Elements, Encoded, Extra, Format, KeyHead, Kind, Result, Spill, Text, Value, payload};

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
        words.iter().try_for_each(|word| write_argument(self.out, &Text::Borrowed(word)))
    }

    fn command(&mut self, words: &[&[u8]]) -> Result<()> {
        self.start(words, 0)
    }

    fn command_with(&mut self, words: &[&[u8]], last: &Text<'_>) -> Result<()> {
        self.start(words, 1).and_then(|()| write_argument(self.out, last))
    }

    pub fn function(&mut self, code: &[u8]) -> Result<()> {
        self.command(&[b"FUNCTION", b"LOAD", b"REPLACE", code])
    }

    pub fn key(&mut self, head: &KeyHead, value: &mut Encoded<'_>) -> Result<()> {
        let name = &head.name[..];
        if self.db.replace(head.db) != Some(head.db) {
            self.command(&[b"SELECT", head.db.to_string().as_bytes()])?;
        }
        let kind = value.exact_kind()?;
        let is_classic = !matches!(kind, Kind::Stream | Kind::Array | Kind::Json | Kind::Module);
        if !is_classic && (!kind.is_collection() || value.end()? - value.at <= self.max_restore) {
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
        match head.meta.expires {
            Some(ms) => self.command(&[b"PEXPIREAT", name, ms.to_string().as_bytes()]),
            None => Ok(()),
        }
    }

    /// `RESTORE` sets all of a stream's state, and a server that lacks the type keeps the key that it has.
    /// The payload has the oldest version that loses nothing.
    fn restore(&mut self, name: &[u8], expires: Option<i64>, data: &mut Data<'_>) -> Result<()> {
        let mut plan = Err(crate::rdb::Error::unfit("no server can restore this value"));
        // A server would guess the counters that version 9 lacks, and not always as they were.
        let has_counters = match data {
            Data::Collection(stream) => matches!(stream.extra()?, Extra::Stream(meta) if meta.level() > 1),
            _ => false,
        };
        for version in [9, 10, 11, 13, 14].into_iter().skip(has_counters.into()) {
            let format = Format { backlen: self.format.backlen, ..Format::redis(version) };
            plan = Plan::of(data, format).and_then(|plan| plan.lossless(format)).map(|plan| (plan, format));
            if plan.is_ok() {
                break;
            }
        }
        let (plan, format) = plan?;
        let mut spill = Spill::default();
        payload::write(&mut spill, format, plan.layout, |out| plan.write(out, data))?;
        self.start(&[b"RESTORE", name, expires.unwrap_or(0).to_string().as_bytes()], 3)?;
        [Text::from_spill(spill)?, Text::Borrowed(b"REPLACE"), Text::Borrowed(b"ABSTTL")]
            .iter()
            .try_for_each(|word| write_argument(self.out, word))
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
        let (mut batch, mut count) = (Vec::new(), 0);
        let flush = |writer: &mut Self, batch: &mut Vec<u8>, count: &mut usize| {
            if *count > 0 {
                writer.start(&[verb, name], width * std::mem::take(count))?;
                writer.out.write_all(batch.drain(..).as_slice())?;
            }
            Result::Ok(())
        };
        elements.each(&mut |element| {
            let is_large = element.value.text().held().is_none();
            if is_large || element.expires.is_some() || count == BATCH_ELEMENTS || batch.len() >= BATCH_BYTES {
                flush(self, &mut batch, &mut count)?;
            }
            if !is_large && element.expires.is_none() {
                count += 1;
                return write_element(&mut batch, kind, element);
            }
            self.start(&[verb, name], width).and_then(|()| write_element(self.out, kind, element))?;
            let Some(ms) = element.expires.filter(|_| kind == Kind::Hash) else { return Ok(()) };
            self.command(&[b"HPEXPIREAT", name, ms.to_string().as_bytes(), b"FIELDS", b"1", element.name.bytes()])
        })?;
        flush(self, &mut batch, &mut count)?;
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
            let pending: std::collections::HashMap<_, _> =
                group.pending.iter().map(|entry| (entry.id, entry)).collect();
            for consumer in &group.consumers {
                // Claiming an ID that cannot exist creates the consumer and nothing else.
                send(&[b"XCLAIM", name, &group.name, &consumer.name], "0 0-0 JUSTID".into())?;
                for entry in consumer.pending.iter().filter_map(|id| pending.get(id)) {
                    let (id, time, count) = (entry.id, entry.delivery_time, entry.delivery_count);
                    let options = format!("0 {id} TIME {time} RETRYCOUNT {count} JUSTID FORCE");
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
