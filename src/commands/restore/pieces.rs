//! Restoring a huge collection. A single `RESTORE` would stall the server or exceed its limits, so the collection is
//! built in pieces under a hidden name in the same slot, and then renamed.

use std::hash::{BuildHasher, RandomState};

use super::command::{KeyCommand, Placing, payload_size};
use super::probe::ServerFacts;
use crate::rdb::element::Visit;
use crate::rdb::stream::{StreamCounters, StreamMeta};
use crate::rdb::{
    Data, Element, Elements, Error, Extra, Format, KeyHead, Kind, Meta, Result, StoredValue, StreamId, Value,
    ValueReader, slot, transcode,
};
use crate::server::access::NodeError;
use crate::server::link::NodeConnection;
use crate::server::resp::{self, Command, Reply};
use crate::text::names::element_name;
use crate::text::scalar::score_text;

/// A server restores a collection of this size in about a second.
pub(crate) const HUGE: u64 = 32 << 20;
/// The TTL of a hidden key, so that the server removes it if rdbfs is killed.
const LIFE_MS: i64 = 24 * 3600 * 1000;
const PIECE_BYTES: u64 = 128 << 10;
const PIECE_ELEMENTS: usize = 2048;

/// Why a key was not put in place.
pub(crate) enum HugeKeyError {
    /// The server has replied with this error code and message.
    Refused(String, String),
    Lost(NodeError),
    /// The server has evicted the hidden key, or someone has removed it.
    Vanished,
    Interrupted,
    Unreadable(Error),
}

impl From<NodeError> for HugeKeyError {
    fn from(node_error: NodeError) -> Self {
        Self::Lost(node_error)
    }
}

impl From<Error> for HugeKeyError {
    fn from(error: Error) -> Self {
        Self::Unreadable(error)
    }
}

type HugeKeyResult<T> = std::result::Result<T, HugeKeyError>;

#[derive(PartialEq, Eq)]
pub(crate) enum HugeKeyOutcome {
    Restored,
    Kept,
    Expired,
}

/// Whether a key should be sent in pieces. A rename resets the idle time and the LFU counter, so a key that has either
/// is sent whole if the server's limits allow.
pub(crate) fn are_wanted(meta: &Meta, size: u64, facts: &ServerFacts) -> bool {
    size > facts.max_argument || (size > HUGE && meta.idle.is_none() && meta.freq.is_none())
}

/// Returns an error that only serves to stop a walk over elements early. The user never sees it.
fn end_of_walk() -> Error {
    Error::invalid("the walk was ended early")
}

/// The part of a collection that creates the hidden key: its first element, or for a stream everything but the entries.
struct Beginning<'a>(&'a mut dyn Elements);

impl Elements for Beginning<'_> {
    fn kind(&self) -> Kind {
        self.0.kind()
    }

    fn each(&mut self, visit: Visit<'_>) -> Result<()> {
        let mut is_done = self.kind() == Kind::Stream;
        let walked = self.0.each(&mut |element| {
            if !is_done {
                // If this field expired, the hidden key would be empty and the server would delete it.
                visit(&Element { expires: None, ..element.clone() })?;
                is_done = true;
            }
            Err(end_of_walk())
        });
        if is_done { Ok(()) } else { walked }
    }

    /// A pending entry may refer to an entry that does not exist yet, so the groups keep all their state. The stream's
    /// IDs are reset so that `XADD` accepts the entries.
    fn extra(&mut self) -> Result<Extra> {
        let Extra::Stream(meta) = self.0.extra()? else { return self.0.extra() };
        let history = meta.history.map(|history| StreamCounters { max_deleted_id: StreamId::default(), ..history });
        Ok(Extra::Stream(StreamMeta { last_id: StreamId::default(), history, ..*meta }.into()))
    }
}

fn beginning(value: &mut ValueReader<'_>, format: Format) -> Result<StoredValue> {
    Ok(transcode::store(&mut Data::Collection(&mut Beginning(value)), format, true)?.0)
}

pub(crate) fn are_possible(head: &KeyHead, value: &mut ValueReader<'_>, facts: &ServerFacts) -> Result<bool> {
    if !value.exact_kind()?.is_collection() {
        return Ok(false);
    }
    let mut longest = beginning(value, facts.server.format)?.open(|start| payload_size(&head.meta, start))?;
    value.each(&mut |element| {
        longest = longest.max(element.size());
        Ok(())
    })?;
    Ok(longest <= facts.max_argument)
}

/// Returns a name in the same slot as `name`. It is random, so that two concurrent restores do not fill the same key.
pub(crate) fn hidden_name(name: &[u8]) -> Vec<u8> {
    let (wanted, random) = (slot::of(name), RandomState::new().hash_one(name));
    let candidate = |number: u64| format!("rdbfs:partial:{random:016x}:{number}").into_bytes();
    (0..).map(candidate).find(|candidate| slot::of(candidate) == wanted).unwrap_or_default()
}

fn accepted(reply: Reply) -> HugeKeyResult<Reply> {
    match reply.refusal() {
        Some((code, details)) => Err(HugeKeyError::Refused(code.into(), details.into())),
        None => Ok(reply),
    }
}

/// The commands that add some elements.
#[derive(Default)]
struct ElementBatch {
    /// The one command that adds all the elements, if the type has such a command.
    shared: Option<Command>,
    /// The commands that are sent after the shared one.
    others: Vec<Command>,
    elements: usize,
    bytes: u64,
}

impl ElementBatch {
    fn add(&mut self, key: &[u8], kind: Kind, element: &Element<'_>) -> Result<()> {
        let command = |verb: &str| resp::command(verb).arg(key).clone();
        let (name, number) = (element.name.bytes(), element_name(&element.name, 0));
        let text = element.value.text().load()?;
        self.elements += 1;
        self.bytes += element.size();
        match (kind, &element.value) {
            (Kind::Stream, fields) => self.others.push(command("XADD").arg(&*number).pairs(fields.fields()).clone()),
            (Kind::PathHash, fields) => {
                let fields = fields.fields();
                self.others.push(command("PHSET").arg(name).arg("FIELDS").number(fields.len()).pairs(fields).clone());
            }
            (Kind::List, _) => _ = self.shared.get_or_insert_with(|| command("RPUSH")).arg(&*text),
            (Kind::Array, _) => _ = self.shared.get_or_insert_with(|| command("ARMSET")).arg(&*number).arg(&*text),
            (_, Value::None) => _ = self.shared.get_or_insert_with(|| command("SADD")).arg(name),
            (_, Value::Score(score)) => {
                let add = self.shared.get_or_insert_with(|| command("ZADD"));
                add.arg(score_text(*score, &mut ryu::Buffer::new()).as_bytes()).arg(name);
            }
            _ => _ = self.shared.get_or_insert_with(|| command("HSET")).arg(name).arg(&*text),
        }
        if let Some(ms) = element.expires {
            self.others.push(command("HPEXPIREAT").number(ms).arg("FIELDS").number(1).arg(name).clone());
        }
        Ok(())
    }
}

pub(crate) struct HugeKeyWriter<'b, 'a> {
    pub(crate) link: &'b mut NodeConnection<'a>,
    pub(crate) hidden: &'b [u8],
    pub(crate) format: Format,
    pub(crate) replaces: bool,
    /// Returns the time by the server's clock.
    pub(crate) now: &'b dyn Fn() -> i64,
    /// Is called with the size of each piece before the piece is sent, and returns false to stop.
    pub(crate) admit: &'b mut dyn FnMut(u64) -> bool,
    /// Whether the server may have the hidden key.
    pub(crate) has_hidden: bool,
}

impl HugeKeyWriter<'_, '_> {
    /// Sends the commands and returns the last reply. It reads every reply even after an error, so that the connection
    /// stays in step.
    fn run(&mut self, commands: &[Command]) -> HugeKeyResult<Reply> {
        self.link.send(&commands.iter().flat_map(Command::packed).collect::<Vec<u8>>())?;
        let mut replies =
            commands.iter().map(|_| self.link.receive()).collect::<std::result::Result<Vec<Reply>, NodeError>>()?;
        let last = replies.pop().unwrap_or(Reply::Nil);
        for reply in replies {
            accepted(reply)?;
        }
        accepted(last)
    }

    fn on_hidden(&self, verb: &str) -> Command {
        resp::command(verb).arg(self.hidden).clone()
    }

    fn send_piece(&mut self, piece: ElementBatch) -> HugeKeyResult<()> {
        if !(self.admit)(piece.bytes) {
            return Err(HugeKeyError::Interrupted);
        }
        let mut commands: Vec<Command> = piece.shared.into_iter().chain(piece.others).collect();
        // If the hidden key has vanished and this piece has created it again, it has no TTL.
        commands.push(self.on_hidden("PTTL"));
        if matches!(self.run(&commands)?, Reply::Int(1..)) { Ok(()) } else { Err(HugeKeyError::Vanished) }
    }

    fn begin(&mut self, head: &KeyHead, value: &mut ValueReader<'_>) -> HugeKeyResult<()> {
        let meta = Meta { expires: Some((self.now)() + LIFE_MS), ..head.meta.clone() };
        let placing = Placing { name: self.hidden, meta: &meta, replaces: true };
        let command = beginning(value, self.format)?.open(|start| KeyCommand::restore(placing, start, self.format))?;
        let mut unsent = Vec::new();
        self.has_hidden = true;
        command.queue(&mut unsent, self.link)?;
        self.link.send(&unsent)?;
        let reply = accepted(self.link.receive()?);
        self.has_hidden = reply.is_ok();
        reply.map(drop)
    }

    fn fill(&mut self, value: &mut ValueReader<'_>) -> HugeKeyResult<()> {
        let kind = value.kind();
        let (mut piece, mut setback) = (ElementBatch::default(), None);
        // The hidden key has the first element already. Sending that again is harmless, except that a list would have
        // it twice.
        let mut skips_next = kind == Kind::List;
        let walked = value.each(&mut |element| {
            if std::mem::take(&mut skips_next) {
                return Ok(());
            }
            let is_full = piece.elements == PIECE_ELEMENTS || piece.bytes + element.size() > PIECE_BYTES;
            if is_full && let Err(failed) = self.send_piece(std::mem::take(&mut piece)) {
                setback = Some(failed);
                return Err(end_of_walk());
            }
            piece.add(self.hidden, kind, element)
        });
        setback.map_or(Ok(()), Err)?;
        walked?;
        if let Extra::Stream(meta) = value.extra()? {
            let mut command = self.on_hidden("XSETID").arg(meta.last_id.to_string()).clone();
            if let Some(StreamCounters { entries_added, max_deleted_id }) = meta.history {
                command.arg("ENTRIESADDED").number(entries_added).arg("MAXDELETEDID").arg(max_deleted_id.to_string());
            }
            piece.others.push(command);
        }
        self.send_piece(piece)
    }

    fn publish(&mut self, head: &KeyHead) -> HugeKeyResult<HugeKeyOutcome> {
        let expiry = match head.meta.expires {
            Some(ms) if ms <= (self.now)() => return Ok(HugeKeyOutcome::Expired),
            Some(ms) => self.on_hidden("PEXPIREAT").number(ms).clone(),
            None => self.on_hidden("PERSIST"),
        };
        let rename = self.on_hidden(if self.replaces { "RENAME" } else { "RENAMENX" }).arg(&head.name).clone();
        // Wait for the reply to `MULTI`: if it were refused, the other commands would run outside a transaction.
        self.run(&[resp::command("MULTI")])?;
        let results = self.run(&[expiry, rename, self.on_hidden("UNLINK"), resp::command("EXEC")])?;
        self.has_hidden = !matches!(results.items().get(2), Some(Reply::Int(_)));
        match results.items().get(1).cloned().map(accepted).transpose()? {
            Some(Reply::Okay | Reply::Int(1)) => Ok(HugeKeyOutcome::Restored),
            Some(_) => Ok(HugeKeyOutcome::Kept),
            None => Err(HugeKeyError::Vanished),
        }
    }

    pub(crate) fn place(&mut self, head: &KeyHead, value: &mut ValueReader<'_>) -> HugeKeyResult<HugeKeyOutcome> {
        self.link.select(head.db)?;
        // This check only saves work. `RENAMENX` makes the real decision.
        if !self.replaces && self.run(&[resp::command("EXISTS").arg(&head.name).clone()])? == Reply::Int(1) {
            return Ok(HugeKeyOutcome::Kept);
        }
        self.begin(head, value)?;
        self.fill(value)?;
        self.publish(head)
    }
}
