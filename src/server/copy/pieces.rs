//! Reading a huge key in pieces, because one `DUMP` of it would stall the server.
//!
//! The key may change between two pieces. So it is read twice, and is known to be steady only if both reads agree.

use std::borrow::Cow;

use super::pace::{Pace, ReplyLimits};
use super::staged::{Record, Staged};
use super::stream_state;
use crate::failure::{Failure, Result};
use crate::rdb::element::Visit;
use crate::rdb::encode::EncodePlan;
use crate::rdb::{
    self, Data, Element, Elements, Error, Extra, Format, Kind, Layout, Meta, Name, Position, Text, Value, Writer,
};
use crate::server::access::NodeError;
use crate::server::link::NodeConnection;
use crate::server::resp::{self, Command, Reply, parse_integer, push_command};
use crate::text::names::parse_stream_id;
use crate::text::scalar::parse_score;

/// What an element is taken to need, if the server does not tell a key's memory.
const BYTES_IN_ELEMENT: u64 = 128;

/// Returns the type that `TYPE` names and the command for its length, if such a key can be read in pieces.
fn kind_and_measure(name: &Reply) -> Option<(Kind, &'static str)> {
    Some(match name.bytes() {
        b"string" => (Kind::String, "STRLEN"),
        b"list" => (Kind::List, "LLEN"),
        b"set" => (Kind::Set, "SCARD"),
        b"hash" => (Kind::Hash, "HLEN"),
        b"zset" => (Kind::Zset, "ZCARD"),
        b"stream" => (Kind::Stream, "XLEN"),
        _ => return None,
    })
}

/// Estimates the memory of keys from their lengths. `types` has the reply to `TYPE` for each of them.
pub(super) fn estimate_sizes(
    link: &mut NodeConnection<'_>,
    names: &[Vec<u8>],
    types: &[Reply],
) -> std::result::Result<Vec<u64>, NodeError> {
    let mut commands = Vec::new();
    for (name, (_, measure)) in names.iter().zip(types).filter_map(|(name, kind)| Some((name, kind_and_measure(kind)?)))
    {
        push_command(&mut commands, &[measure.as_bytes(), name]);
    }
    link.send(&commands)?;
    let mut sizes = Vec::new();
    for kind in types {
        let Some((kind, _)) = kind_and_measure(kind) else {
            sizes.push(0);
            continue;
        };
        let length = link.receive()?.integer().unwrap_or(0) as u64;
        sizes.push(length.saturating_mul(if kind == Kind::String { 1 } else { BYTES_IN_ELEMENT }));
    }
    Ok(sizes)
}

/// One read of a key. A record is a piece of a string, a list item, a member and its score, a field with its value and
/// expiry, or a stream entry's ID and fields.
pub(super) struct StagedValue {
    kind: Kind,
    records: Staged,
    /// The number of bytes in a string, or of elements that have arrived.
    length: u64,
    extra: Extra,
}

pub(super) enum HugeValue {
    Steady(StagedValue),
    /// The two reads differ. This is the second.
    Changing(StagedValue),
    /// Its type has no commands for that, this user may not run them, or it has been removed.
    NotInPieces,
}

/// Why a read has ended early.
enum Setback {
    NotInPieces,
    Failed(Failure),
}

impl<E: Into<Failure>> From<E> for Setback {
    fn from(error: E) -> Self {
        Self::Failed(error.into())
    }
}

type Attempt<T> = std::result::Result<T, Setback>;

struct PieceReader<'r, 'a> {
    link: &'r mut NodeConnection<'a>,
    name: &'r [u8],
    size: u64,
    has_field_expiries: bool,
    pace: &'r Pace,
    limits: ReplyLimits,
}

/// `size` is roughly the key's memory.
pub(super) fn read(
    link: &mut NodeConnection<'_>,
    (name, size): (&[u8], u64),
    format: Format,
    (pace, limits): (&Pace, ReplyLimits),
) -> Result<HugeValue> {
    let has_field_expiries = format.holds(Layout::HashTtl) || format.holds(Layout::HashTtlValkey);
    match (PieceReader { link, name, size, has_field_expiries, pace, limits }).read_twice() {
        Ok(value) => Ok(value),
        Err(Setback::NotInPieces) => Ok(HugeValue::NotInPieces),
        Err(Setback::Failed(failure)) => Err(failure),
    }
}

fn bytes_in(reply: &Reply) -> u64 {
    reply.bytes().len() as u64 + reply.items().iter().map(bytes_in).sum::<u64>()
}

impl PieceReader<'_, '_> {
    fn command(&self, verb: &str) -> Command {
        resp::command(verb).arg(self.name).clone()
    }

    fn ask(&mut self, command: &Command) -> Attempt<Reply> {
        let reply = self.link.ask(command)?;
        self.pace.count(1, bytes_in(&reply));
        if reply.refusal().is_some() { Err(Setback::NotInPieces) } else { Ok(reply) }
    }

    fn read_twice(&mut self) -> Attempt<HugeValue> {
        let first = self.read_once(u64::MAX)?;
        // If a list or a string has only grown at its end, the first read is still a value that it has had.
        let longest = if first.tolerates_changes() { u64::MAX } else { first.length };
        let first = (first.kind, first.records.digest()?, first.extra);
        let second = self.read_once(longest)?;
        let is_steady = first == (second.kind, second.records.digest()?, second.extra.clone());
        Ok(if is_steady { HugeValue::Steady(second) } else { HugeValue::Changing(second) })
    }

    fn read_once(&mut self, longest: u64) -> Attempt<StagedValue> {
        let (kind, measure) = kind_and_measure(&self.ask(&self.command("TYPE"))?).ok_or(Setback::NotInPieces)?;
        let length = self.ask(&self.command(measure))?.integer().unwrap_or(0).max(1) as u64;
        let step = match kind {
            Kind::String => self.limits.batch_bytes,
            _ => (self.limits.batch_bytes / (self.size / length).max(1)).clamp(1, 1000),
        };
        let is_ordered = matches!(kind, Kind::String | Kind::List | Kind::Stream);
        let records = if is_ordered { Staged::ordered() } else { Staged::distinct(length) };
        let mut value = StagedValue { kind, records, length: 0, extra: Extra::None };
        match kind {
            Kind::String | Kind::List => self.read_ranges(&mut value, length.min(longest), step)?,
            Kind::Stream => self.read_stream(&mut value, length, step)?,
            _ => self.read_members(&mut value, step)?,
        }
        if value.length == 0 { Err(Setback::NotInPieces) } else { Ok(value) }
    }

    fn read_ranges(&mut self, value: &mut StagedValue, length: u64, step: u64) -> Attempt<()> {
        let verb = if value.kind == Kind::String { "GETRANGE" } else { "LRANGE" };
        // Ending at the length from the start means that appends alone never make this go on for ever.
        for start in (0..length).step_by(step as usize) {
            let page = self.ask(self.command(verb).number(start).number((start + step).min(length) - 1))?;
            if value.kind == Kind::String {
                value.records.add(&[page.bytes()])?;
            }
            for item in page.items() {
                value.records.add(&[item.bytes()])?;
            }
            value.length += (page.bytes().len() + page.items().len()) as u64;
        }
        Ok(())
    }

    fn read_members(&mut self, value: &mut StagedValue, step: u64) -> Attempt<()> {
        let (verb, width) = match value.kind {
            Kind::Set => ("SSCAN", 1),
            Kind::Zset => ("ZSCAN", 2),
            _ => ("HSCAN", 2),
        };
        let mut cursor = b"0".to_vec();
        loop {
            let page = self.ask(self.command(verb).arg(&cursor).arg("COUNT").number(step))?;
            let [Reply::Bytes(next), Reply::Array(words)] = page.items() else { return Err(Setback::NotInPieces) };
            let expiries = if value.kind == Kind::Hash { self.field_expiries(words)? } else { Reply::Nil };
            for (number, element) in words.chunks_exact(width).enumerate() {
                let expires = expiries.items().get(number).and_then(Reply::integer).unwrap_or(-1);
                // -2 means that the field has gone since.
                if expires != -2 {
                    let second = element.get(1).map(Reply::bytes).unwrap_or_default();
                    value.records.add(&[element[0].bytes(), second, itoa::Buffer::new().format(expires).as_bytes()])?;
                    value.length += 1;
                }
            }
            if next == b"0" {
                return Ok(());
            }
            cursor.clone_from(next);
        }
    }

    fn field_expiries(&mut self, fields_and_values: &[Reply]) -> Attempt<Reply> {
        if !self.has_field_expiries || fields_and_values.is_empty() {
            return Ok(Reply::Nil);
        }
        let mut command = self.command("HPEXPIRETIME");
        command.arg("FIELDS").number(fields_and_values.len() / 2);
        for field in fields_and_values.iter().step_by(2) {
            command.arg(field.bytes());
        }
        self.ask(&command)
    }

    fn read_stream(&mut self, value: &mut StagedValue, length: u64, step: u64) -> Attempt<()> {
        let about = |what: &str| resp::command("XINFO").arg(what).arg(self.name).clone();
        let (groups, mut whole) = (about("GROUPS"), about("STREAM"));
        let most_pending =
            self.ask(&groups)?.items().iter().filter_map(|group| group.member("pending")?.integer()).max();
        // One count limits both the pending lists, which we need whole, and the entries, which we do not need.
        let count = most_pending.unwrap_or(0).unsigned_abs().saturating_add(step.min(100));
        // No other command gives the exact delivery times. With this many, the reply would be worse than a `DUMP`.
        if count.saturating_mul((self.size / length).max(BYTES_IN_ELEMENT)) > self.limits.huge {
            return Err(Setback::NotInPieces);
        }
        let state = self.ask(whole.arg("FULL").arg("COUNT").number(count))?;
        let meta = stream_state::parse(&state).ok_or(Setback::NotInPieces)?;
        let (mut start, end) = (b"-".to_vec(), meta.last_id.to_string());
        value.extra = Extra::Stream(meta.into());
        loop {
            let page = self.ask(self.command("XRANGE").arg(&start).arg(&end).arg("COUNT").number(step))?;
            for entry in page.items() {
                let [id, fields] = entry.items() else { return Err(Setback::NotInPieces) };
                value.records.add(&Vec::from_iter([id].into_iter().chain(fields.items()).map(Reply::bytes)))?;
                value.length += 1;
                start = [b"(", id.bytes()].concat();
            }
            if (page.items().len() as u64) < step || start[1..] == *end.as_bytes() {
                return Ok(());
            }
        }
    }
}

impl StagedValue {
    /// Whether a read that overlapped a change is still of use: it has every element that stayed, each with a value
    /// that it has had. The pieces of a string or a list would not fit together.
    pub(super) fn tolerates_changes(&self) -> bool {
        !matches!(self.kind, Kind::String | Kind::List)
    }

    pub(super) fn write(&mut self, out: &mut Writer<'_>, meta: &Meta, name: &[u8]) -> rdb::Result<()> {
        if self.kind == Kind::String {
            out.key_head(meta, Layout::String, name)?;
            out.length(self.length)?;
            return self.records.each(|piece| out.raw(piece[0]));
        }
        let data = &mut Data::Collection(self);
        let plan = EncodePlan::of(data, out.format)?.lossless(out.format)?;
        out.key_head(meta, plan.layout, name)?;
        plan.write(out, data)
    }

    fn element<'r>(&self, record: Record<'r>, index: u64) -> rdb::Result<Element<'r>> {
        let text = |at: usize| Value::Text(Text::Borrowed(record[at]));
        let named = |value: Value<'r>| Element::new(Name::Bytes(Cow::Borrowed(record[0])), value);
        Ok(match self.kind {
            Kind::List => Element::new(Name::Position(Position::of_index(index)), text(0)),
            Kind::Set => named(Value::None),
            Kind::Zset => named(Value::Score(parse_score(record[1])?)),
            Kind::Hash => Element { expires: parse_integer(record[2]).filter(|ms| *ms >= 0), ..named(text(1)) },
            _ => {
                let id = std::str::from_utf8(record[0]).ok().and_then(parse_stream_id);
                let fields = record[1..].as_chunks::<2>().0.iter().map(|[name, value]| (name.to_vec(), value.to_vec()));
                Element::new(
                    Name::Id(id.ok_or_else(|| Error::invalid("an entry has no ID"))?),
                    Value::Fields(fields.collect()),
                )
            }
        })
    }
}

impl Elements for StagedValue {
    fn kind(&self) -> Kind {
        self.kind
    }

    fn each(&mut self, visit: Visit<'_>) -> rdb::Result<()> {
        let mut indexes = 0..;
        self.records.each(|record| visit(&self.element(record, indexes.next().unwrap_or_default())?))
    }

    fn extra(&mut self) -> rdb::Result<Extra> {
        Ok(self.extra.clone())
    }
}
