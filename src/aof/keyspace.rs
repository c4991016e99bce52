//! The keys that the commands of one partition touch. A key is looked up in the base when a command first names it, and
//! is decoded only when a command needs its content.

use std::collections::BTreeMap;
use std::rc::Rc;

use foldhash::fast::RandomState;
use indexmap::IndexMap;

use super::args::{CommandError, CommandResult};
use super::replay::gather::{CacheLookup, Gathered};
use super::replay::generations::DbGeneration;
use super::replay::remarks::ReplayRemarks;
use super::value::{Bytes, ReplayedValue, TypedValue};
use crate::index::Snapshot;
use crate::index::keys::KeyEntry;
use crate::rdb::{Format, Kind, Reader, Result, ValueReader, Walker, slot};
use crate::text::time;

pub(crate) const WRONG_TYPE: CommandError = CommandError::Refused("its key has another type");
pub(crate) const NO_KEY: CommandError = CommandError::Refused("its key is not there");
const READS_UNKNOWN: CommandError = CommandError::Unknown("reads a key that is unknown");

/// A key's value and metadata. Its LRU idle time and LFU counter are not kept, because any command that touches the key
/// changes them.
#[derive(Clone)]
pub(crate) struct ReplayedKey {
    pub(crate) value: ReplayedValue,
    pub(crate) expires: Option<i64>,
    /// The metadata that modules have attached to the key, in the encoding of a dump.
    pub(crate) key_meta: Vec<u8>,
}

impl ReplayedKey {
    pub(crate) fn new(value: impl Into<ReplayedValue>) -> Self {
        Self { value: value.into(), expires: None, key_meta: Vec::new() }
    }
}

/// What the replay knows about one key name.
#[derive(Default)]
pub(crate) struct KeyState {
    pub(crate) key: Option<ReplayedKey>,
    /// The index entry of the key with this name in the base, if there is one.
    pub(crate) original: Option<KeyEntry>,
    pub(crate) is_changed: bool,
    /// The key's expiry, if it may have passed before a command changed the value. The replay warns about such keys.
    pub(crate) doubted_expiry: Option<i64>,
}

/// Looks up keys in the base, which is the snapshot that the log starts from.
pub(crate) struct BaseReader<'a> {
    snapshot: &'a Snapshot,
    /// The cluster slots that the log flushes. The base's keys in these slots count as deleted.
    flushed_slots: &'a BTreeMap<u16, u64>,
    gathered: Option<Gathered<'a>>,
    walker: Walker,
}

/// The dbs and the time in which the current command runs.
#[derive(Clone, Copy, Default)]
pub(crate) struct CommandContext {
    pub(crate) space: DbGeneration,
    /// The space of the second db, for a command such as `MOVE` that names one.
    pub(crate) other_space: DbGeneration,
    /// The time of the command in Unix milliseconds, as precisely as the log gives it.
    pub(crate) time: i64,
    pub(crate) clock: Clock,
}

/// Whether the replay has to expire keys itself, and how well it knows the time.
///
/// Normally it does not have to, because a server logs a deletion before it touches an expired key or field. But
/// `--skip` can keep a key that the server no longer had, and no deletion was logged for that.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Clock {
    /// No command has been skipped yet, so every expiry is in the log.
    #[default]
    Unneeded,
    /// The log has timestamps, and [`CommandContext::time`] is the start of the second in which the command ran.
    Logged,
    /// The command has no timestamp, and [`CommandContext::time`] is the start of the second in which the log was last
    /// written.
    Missing,
}

impl CommandContext {
    #[inline]
    pub(crate) fn is_surely_past(&self, expires: Option<i64>) -> bool {
        self.clock == Clock::Logged && expires.is_some_and(|expires| expires < self.time)
    }

    #[inline]
    fn may_be_past(&self, expires: Option<i64>) -> bool {
        self.clock != Clock::Unneeded && expires.is_some_and(|expires| expires < self.time.saturating_add(1000))
    }
}

pub(crate) struct Keyspace<'a> {
    base: Option<BaseReader<'a>>,
    /// The format of the server that wrote the log. If the base does not tell, it is the oldest format that the server
    /// may have.
    pub(crate) format: Format,
    pub(crate) context: CommandContext,
    pub(crate) spaces: BTreeMap<DbGeneration, IndexMap<Bytes, KeyState, RandomState>>,
    pub(crate) remarks: ReplayRemarks,
}

impl<'a> BaseReader<'a> {
    pub(crate) fn new(
        snapshot: &'a Snapshot,
        flushed_slots: &'a BTreeMap<u16, u64>,
        gathered: Option<Gathered<'a>>,
    ) -> Self {
        let source = gathered.as_ref().map_or(&snapshot.input.source, |gathered| &gathered.source);
        let walker = Walker::resume(Reader::new(source.clone(), 0), snapshot.format, 0);
        Self { snapshot, flushed_slots, gathered, walker }
    }

    /// Moves the walker to a key, and returns whether the base has that key.
    fn seek(&mut self, db: u32, name: &[u8]) -> Result<bool> {
        match self.gathered.as_ref().map_or(CacheLookup::NotGathered, |gathered| gathered.find(db, name)) {
            CacheLookup::Absent => return Ok(false),
            CacheLookup::At(offset) => {
                Snapshot::read_head(&mut self.walker, db, offset)?;
                if self.walker.key.name == name {
                    return Ok(true);
                }
            }
            CacheLookup::NotGathered => {}
        }
        self.snapshot.seek(&mut self.walker, db, name)
    }

    fn fetch(&mut self, space: DbGeneration, name: &[u8]) -> Result<KeyState> {
        let is_flushed = !self.flushed_slots.is_empty() && self.flushed_slots.contains_key(&slot::of(name));
        let Some(db) = space.db_in_base().filter(|_| !is_flushed) else { return Ok(KeyState::default()) };
        if !self.seek(db, name)? {
            return Ok(KeyState::default());
        }
        let (head, mut value) = self.walker.value();
        let (value, expires) = (value.locate()?, head.meta.expires);
        let original = Some(KeyEntry::new(head.start, value.kind, expires.is_some()));
        let key = ReplayedKey { value: ReplayedValue::Stored(value), expires, key_meta: head.meta.key_meta.clone() };
        Ok(KeyState { key: Some(key), original, ..KeyState::default() })
    }
}

/// Decodes a value if it is of this kind and has not been decoded yet.
fn prepare(value: &mut ReplayedValue, kind: Kind, base: &mut Option<BaseReader<'_>>) -> CommandResult {
    match value {
        ReplayedValue::Unknown(_) => return Err(READS_UNKNOWN),
        ReplayedValue::Stored(stored) if stored.kind == kind => {
            *value = match base {
                // The walker has most likely just read these bytes, so its buffer saves a read.
                Some(BaseReader { walker, .. }) if walker.reader.source().id() == stored.source.id() => {
                    ReplayedValue::decode(
                        &mut ValueReader { reader: &mut walker.reader, layout: stored.layout, at: stored.at },
                        kind,
                    )?
                }
                _ => stored.open(|encoded| ReplayedValue::decode(encoded, kind))?,
            };
        }
        _ => {}
    }
    Ok(())
}

impl<'a> Keyspace<'a> {
    pub(crate) fn new(base: Option<BaseReader<'a>>, format: Format) -> Self {
        Self {
            base,
            format,
            context: CommandContext::default(),
            spaces: BTreeMap::new(),
            remarks: ReplayRemarks::default(),
        }
    }

    #[inline]
    fn state_and_base(&mut self, name: &[u8]) -> Result<(&mut KeyState, &mut Option<BaseReader<'a>>)> {
        let space = self.context.space;
        let states = self.spaces.entry(space).or_default();
        let index = match (states.get_index_of(name), &mut self.base) {
            (Some(index), _) => index,
            (None, Some(base)) => states.insert_full(name.into(), base.fetch(space, name)?).0,
            (None, None) => states.insert_full(name.into(), KeyState::default()).0,
        };
        let state = &mut states[index];
        state.key.take_if(|key| key.value.is_void());
        state.is_changed |= state.key.take_if(|key| self.context.is_surely_past(key.expires)).is_some();
        Ok((state, &mut self.base))
    }

    /// Returns a key without decoding it. Unlike the typed accessors, this also succeeds for an unknown key.
    pub(crate) fn raw(&mut self, name: &[u8]) -> CommandResult<Option<&mut ReplayedKey>> {
        Ok(self.state_and_base(name)?.0.key.as_mut())
    }

    /// Returns the type of a key, or `None` if there is no such key.
    pub(crate) fn kind(&mut self, name: &[u8]) -> CommandResult<Option<Kind>> {
        self.raw(name)?.map(|key| key.value.kind().ok_or(READS_UNKNOWN)).transpose()
    }

    pub(crate) fn exists(&mut self, name: &[u8]) -> CommandResult<bool> {
        Ok(self.kind(name)?.is_some())
    }

    /// Sets or removes a key, and returns the key that had this name before.
    pub(crate) fn replace(&mut self, name: &[u8], key: Option<ReplayedKey>) -> CommandResult<Option<ReplayedKey>> {
        let (state, _) = self.state_and_base(name)?;
        state.is_changed = true;
        Ok(std::mem::replace(&mut state.key, key))
    }

    /// Replaces a key with a new one that has no expiry. Storing an empty collection deletes the key.
    pub(crate) fn store(&mut self, name: &[u8], value: impl Into<ReplayedValue>) -> CommandResult {
        self.replace(name, Some(ReplayedKey::new(value))).map(drop)
    }

    pub(crate) fn remove(&mut self, name: &[u8]) -> CommandResult {
        self.replace(name, None).map(drop)
    }

    /// Returns a key for a change that does not need its value, such as a new expiry.
    pub(crate) fn key_mut(&mut self, name: &[u8]) -> CommandResult<Option<&mut ReplayedKey>> {
        let (state, _) = self.state_and_base(name)?;
        state.is_changed = true;
        Ok(state.key.as_mut())
    }

    #[inline]
    fn typed<T: TypedValue>(&mut self, name: &[u8], changes: bool, creates: bool) -> CommandResult<Option<&mut T>> {
        let context = self.context;
        let (state, base) = self.state_and_base(name)?;
        if creates && state.key.is_none() {
            state.key = Some(ReplayedKey::new(T::default()));
        }
        let Some(key) = &mut state.key else { return Ok(None) };
        prepare(&mut key.value, T::KIND, base).map_err(|stop| match stop {
            CommandError::Failed(error) => CommandError::Failed(error.in_key(name)),
            other => other,
        })?;
        if changes && context.may_be_past(key.expires) {
            state.doubted_expiry = key.expires;
        }
        let value = T::within_mut(&mut key.value).ok_or(WRONG_TYPE)?;
        state.is_changed |= changes;
        Ok(Some(value))
    }

    /// Returns a key's value for reading. The reference is mutable only so that the value can cache things, such as the
    /// order of a sorted set.
    pub(crate) fn read<T: TypedValue>(&mut self, name: &[u8]) -> CommandResult<Option<&mut T>> {
        self.typed(name, false, false)
    }

    pub(crate) fn edit<T: TypedValue>(&mut self, name: &[u8]) -> CommandResult<Option<&mut T>> {
        self.typed(name, true, false)
    }

    pub(crate) fn edit_or_new<T: TypedValue>(&mut self, name: &[u8]) -> CommandResult<&mut T> {
        self.typed(name, true, true)?.ok_or(NO_KEY)
    }

    /// Returns a value that the current command has already [read](Self::read). This lets a command borrow several
    /// values at once.
    pub(crate) fn held<T: TypedValue>(&self, name: &[u8]) -> Option<&T> {
        T::within(&self.spaces.get(&self.context.space)?.get(name)?.key.as_ref()?.value)
    }

    pub(crate) fn read_all<T: TypedValue>(&mut self, names: &[&[u8]]) -> CommandResult<Vec<Option<&T>>> {
        for name in names {
            self.read::<T>(name)?;
        }
        Ok(names.iter().map(|name| self.held(name)).collect())
    }

    /// Runs `work` in the second db that the command names.
    pub(crate) fn elsewhere<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        let own = std::mem::replace(&mut self.context.space, self.context.other_space);
        let result = work(self);
        self.context.space = own;
        result
    }

    /// Marks a key as unknown. If it is unknown already, it keeps its first cause.
    pub(crate) fn make_unknown(&mut self, name: &[u8], cause: impl FnOnce() -> Rc<str>) -> CommandResult {
        if !matches!(self.raw(name)?, Some(ReplayedKey { value: ReplayedValue::Unknown(_), .. })) {
            self.store(name, ReplayedValue::Unknown(cause()))?;
        }
        Ok(())
    }

    /// Converts a relative TTL to Unix milliseconds. As in a server, the TTL counts from the moment when the log is
    /// loaded.
    pub(crate) fn time_after(&mut self, ms: i64) -> i64 {
        self.remarks.has_relative_expiry = true;
        time::now_ms().saturating_add(ms)
    }
}
