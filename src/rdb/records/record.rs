//! Walking the records of a file.
//!
//! A key's record consists of its prefixes (expiry, idle time and so on), a type byte, the name and the value. The
//! walker stops before the value. The caller may read any part of the value or none, and the next step skips the rest.

use std::sync::Arc;

use super::meta::Meta;
use super::short_key::ShortKey;
use super::{key_meta, keydb};
use crate::rdb::error::{Error, Fault, Result};
use crate::rdb::formats::format::{Dialect, Format, HEADER_LEN, MAX_DB, op};
use crate::rdb::formats::kind::Kind;
use crate::rdb::formats::layout::Layout;
use crate::rdb::modules::module::{self, Module};
use crate::rdb::modules::rejson;
use crate::rdb::values::decode::ValueReader;
use crate::rdb::wire::allocation::LARGE_STRING;
use crate::rdb::wire::reader::Reader;
use crate::rdb::wire::source::Source;
use crate::rdb::wire::templates::Template;

pub(crate) const SCRIPT_FIELD: &[u8] = b"lua";

#[derive(Clone, Debug)]
pub struct KeyHead {
    pub db: u32,
    pub name: Vec<u8>,
    pub meta: Meta,
    pub layout: Layout,
    /// Where the record starts, prefixes included.
    pub start: u64,
    pub(crate) value_at: u64,
}

#[derive(Clone, Debug)]
pub enum Record {
    /// A key, which [`Walker::key`] describes.
    Key,
    Aux {
        name: Vec<u8>,
        value: Vec<u8>,
    },
    SelectDb(u32),
    ResizeDb {
        keys: u64,
        expiring: u64,
    },
    Function {
        code: Vec<u8>,
    },
    /// A cached script, which is stored as an aux field.
    Script {
        code: Vec<u8>,
    },
    /// A function from a Redis 7.0 preview, which later servers refuse.
    PreviewFunction,
    ModuleAux(Module),
    Template(Arc<Template>),
    /// A size hint for a cluster slot, or Redis Enterprise's slot number.
    SlotHint,
    SlotImport,
    /// The end of the dump, with the stored checksum, or 0 if there is none.
    End {
        checksum: u64,
    },
}

impl Record {
    /// Whether the record gives the size of a cluster slot, in either Redis's form or Valkey's.
    pub(crate) fn is_slot_hint(&self) -> bool {
        matches!(self, Self::SlotHint) || matches!(self, Self::Aux { name, .. } if name == b"slot-info")
    }
}

/// The role that a dump has in an AOF, according to its aux fields.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum AofRole {
    No,
    /// Commands may follow in the same file.
    Preamble,
    /// Commands may follow in other files.
    Base,
}

pub struct Walker {
    pub(crate) reader: Reader,
    pub format: Format,
    /// The latest key.
    pub key: KeyHead,
    /// Where the latest record starts.
    pub start: u64,
    /// The CRC up to and including the EOF byte, once the walk is there.
    pub(crate) computed_checksum: u64,
    pub(crate) aof: AofRole,
    /// Whether any key so far was followed by KeyDB's expiries of members.
    pub(crate) has_member_expiries: bool,
    in_value: bool,
    /// Where the latest record ends, if it is a [`ShortKey`].
    short_key_end: Option<u64>,
}

impl Walker {
    /// Reads the header. The checksum is verified when the walk reaches it.
    pub fn open(source: Source) -> Result<Self> {
        let mut reader = Reader::checksummed(source);
        let header = reader.peek(HEADER_LEN)?;
        if header.is_empty() {
            return Err(Error::new(Fault::Foreign("it is empty, so it is not an RDB file".into())));
        }
        let is_cut = |magic: &[u8]| magic.starts_with(&header[..header.len().min(magic.len())]);
        if header.len() < HEADER_LEN && (is_cut(b"REDIS") || is_cut(b"VALKEY")) {
            return Err(Error::new(Fault::Truncated).at(header.len() as u64));
        }
        let format = Format::from_header(header)?;
        reader.skip(HEADER_LEN as u64)?;
        Ok(Self::resume(reader, format, 0))
    }

    /// Starts a walk in the middle of a file. The reader must be at the start of a record.
    pub(crate) fn resume(reader: Reader, format: Format, db: u32) -> Self {
        let start = reader.offset();
        let key =
            KeyHead { db, name: Vec::new(), meta: Meta::default(), layout: Layout::String, start, value_at: start };
        Self {
            reader,
            format,
            key,
            start,
            computed_checksum: 0,
            aof: AofRole::No,
            has_member_expiries: false,
            in_value: false,
            short_key_end: None,
        }
    }

    /// Moves to the start of another record, without finishing the current one.
    pub(crate) fn jump(&mut self, offset: u64) -> Result<()> {
        self.in_value = false;
        self.reader.seek(offset)
    }

    #[inline]
    pub fn value(&mut self) -> (&KeyHead, ValueReader<'_>) {
        (&self.key, ValueReader { reader: &mut self.reader, layout: self.key.layout, at: self.key.value_at })
    }

    /// Skips the rest of the latest key. Returns where its value ends; KeyDB's member expiries may follow that.
    #[inline]
    pub fn finish_key(&mut self) -> Result<u64> {
        self.in_value = false;
        let end = self.value().1.end().map_err(|error| error.in_key(&self.key.name))?;
        self.has_member_expiries |= keydb::skip_trailer(&mut self.reader, self.format)?;
        Ok(end)
    }

    /// Skips the latest key, unless walking its value may take long. Returns its kind, and whether it was skipped.
    #[inline]
    pub(crate) fn finish_if_short(&mut self) -> Result<(Kind, bool)> {
        if self.key.layout == Layout::String {
            // Most keys are strings, and one look at the length is all that they need.
            let head = self.reader.string_head()?;
            if head.size() <= LARGE_STRING {
                self.in_value = false;
                self.reader.skip(head.stored_size())?;
                keydb::skip_trailer(&mut self.reader, self.format)?;
            }
            return Ok((Kind::String, !self.in_value));
        }
        let (_, mut value) = self.value();
        let kind = value.exact_kind()?;
        let is_short = !value.is_long()?;
        if is_short {
            self.finish_key()?;
        }
        Ok((kind, is_short))
    }

    /// Skips the short keys that come next in the buffer and start before `limit`, and visits each with its offset.
    /// Stops before a key that `is_wanted`, and leaves [`Self::key`] unchanged.
    #[inline(always)]
    pub(crate) fn pass_short_keys(
        &mut self,
        limit: u64,
        is_wanted: impl Fn(&ShortKey<'_>) -> bool,
        mut visit: impl FnMut(u64, &ShortKey<'_>) -> Result<()>,
    ) -> Result<()> {
        let (start, mut passed) = (self.reader.offset(), 0);
        let bytes = if self.in_value { &[] } else { self.reader.ahead() };
        while start + (passed as u64) < limit
            && let Some(key) = ShortKey::at_start_of(&bytes[passed..])
            && !is_wanted(&key)
        {
            visit(start + passed as u64, &key)?;
            passed += key.end;
        }
        self.reader.skip(passed as u64)
    }

    #[inline(always)]
    pub fn advance(&mut self) -> Result<Record> {
        if self.in_value {
            match self.short_key_end {
                Some(end) => self.reader.seek(end)?,
                None => drop(self.finish_key()?),
            }
        }
        self.start = self.reader.offset();
        self.key.meta.clear();
        let Some(short) = ShortKey::at_start_of(self.reader.ahead()) else { return self.any_record() };
        let (value_at, end) = (self.start + short.value_at as u64, self.start + short.end as u64);
        self.key.name.clear();
        self.key.name.extend_from_slice(short.name);
        self.key.meta.expires = short.expires;
        self.key.layout = Layout::String;
        self.key.start = self.start;
        self.key.value_at = value_at;
        self.in_value = true;
        self.short_key_end = Some(end);
        self.reader.last_extent = Some((value_at, end));
        self.reader.seek(value_at)?;
        Ok(Record::Key)
    }

    #[inline(never)]
    fn any_record(&mut self) -> Result<Record> {
        self.in_value = false;
        self.short_key_end = None;
        loop {
            let at = self.reader.offset();
            match self.reader.byte()? {
                op::EXPIRE_MS => self.key.meta.expires = Some(self.reader.i64_le()?),
                byte @ 0..100 => {
                    self.key.layout = Layout::from_byte(byte, self.format).map_err(|error| error.at(at))?;
                    self.reader.string_into(&mut self.key.name)?;
                    self.key.start = self.start;
                    self.key.value_at = self.reader.offset();
                    self.in_value = true;
                    if self.format.may_be_dragonfly() && self.key.layout == Layout::SetListpack {
                        self.tell_json_from_set()?;
                    }
                    return Ok(Record::Key);
                }
                byte => {
                    if let Some(record) = self.opcode(byte, at).map_err(|error| error.at(at))? {
                        return Ok(record);
                    }
                }
            }
        }
    }

    /// Early releases of Dragonfly stored JSON under the type byte that Redis later used for a set in a listpack.
    #[cold]
    fn tell_json_from_set(&mut self) -> Result<()> {
        if self.reader.string(&mut Vec::new()).is_ok_and(|bytes| rejson::check(bytes).is_ok()) {
            self.key.layout = Layout::DragonflyJson;
        }
        self.reader.seek(self.key.value_at)
    }

    /// Reads the record that starts with this opcode. Returns `None` if it was only a prefix of a key.
    fn opcode(&mut self, byte: u8, at: u64) -> Result<Option<Record>> {
        let reader = &mut self.reader;
        let meta = &mut self.key.meta;
        let after_prefix = at != self.start;
        match (byte, self.format.dialect) {
            (op::EXPIRE_S, _) => meta.expires = Some(i64::from(i32::from_le_bytes(reader.array()?)) * 1000),
            (op::IDLE, _) => meta.idle = Some(reader.length()?),
            (op::FREQ, _) => meta.freq = Some(reader.byte()?),
            (op::KEY_META, Dialect::Redis) => {
                key_meta::skip(reader)?;
                meta.key_meta = reader.since(at)?.to_vec();
            }
            (op::ENTERPRISE_RAM_LRU, Dialect::Redis) => {
                reader.length()?;
                meta.foreign.extend(reader.since(at)?);
            }
            (op::DRAGONFLY_MASK, _) if self.format.may_be_dragonfly() => {
                let flags = u32::from_le_bytes(reader.array()?);
                if flags & 2 != 0 {
                    reader.skip(4)?;
                }
                meta.foreign.extend(reader.since(at)?);
            }
            (op::AUX, _) => {
                let name = reader.owned_string()?;
                let value = reader.owned_string()?;
                // KeyDB puts aux fields before a key, as prefixes of that key.
                if !after_prefix && name != b"mvcc-tstamp" {
                    self.format.learn(&name, &value);
                    match (&name[..], &value[..]) {
                        (b"aof-preamble", b"1") => self.aof = AofRole::Preamble,
                        (b"aof-base", b"1") => self.aof = AofRole::Base,
                        (SCRIPT_FIELD, _) => return Ok(Some(Record::Script { code: value })),
                        _ => {}
                    }
                    return Ok(Some(Record::Aux { name, value }));
                }
                meta.foreign.extend(reader.since(at)?);
            }
            _ => {
                let record = self.standalone(byte)?;
                if after_prefix {
                    return Err(Error::damaged("an expiry or another prefix has no key after it"));
                }
                return Ok(Some(record));
            }
        }
        Ok(None)
    }

    fn standalone(&mut self, byte: u8) -> Result<Record> {
        let reader = &mut self.reader;
        Ok(match (byte, self.format.dialect) {
            (op::SLOT_INFO, _) => {
                skip_lengths(reader, 3)?;
                Record::SlotHint
            }
            (op::ENTERPRISE_SLOT, Dialect::Redis) => {
                skip_lengths(reader, 1)?;
                Record::SlotHint
            }
            (op::EOF, _) => self.end()?,
            (op::SELECT_DB, _) => {
                let db = reader.length()?;
                let too_high = || Error::damaged(format!("db {db} is above the limit of {MAX_DB}"));
                self.key.db = u32::try_from(db).ok().filter(|db| *db <= MAX_DB).ok_or_else(too_high)?;
                Record::SelectDb(self.key.db)
            }
            (op::RESIZE_DB, _) => Record::ResizeDb { keys: reader.length()?, expiring: reader.length()? },
            (op::FUNCTION, _) => Record::Function { code: reader.owned_string()? },
            (op::HASH_TEMPLATE, _) if self.format.has_templates() => Record::Template(Template::define(reader)?),
            (op::FUNCTION_PRE_GA, _) => {
                skip_preview_function(reader)?;
                Record::PreviewFunction
            }
            (op::MODULE_AUX, _) => {
                let id = reader.length()?;
                let items_at = reader.offset();
                module::skip_items(reader)?;
                let end = reader.offset();
                reader.seek(items_at)?;
                Record::ModuleAux(Module::read(reader, id, end)?)
            }
            (op::KEY_META, Dialect::Valkey) => {
                reader.skip_string()?;
                for _ in 0..reader.length()? {
                    skip_lengths(reader, 2)?;
                }
                Record::SlotImport
            }
            _ => {
                let refusal = Layout::from_byte(byte, self.format).err();
                return Err(refusal.unwrap_or_else(|| Error::damaged("unknown opcode")));
            }
        })
    }

    fn end(&mut self) -> Result<Record> {
        let computed = self.reader.crc()?;
        self.computed_checksum = computed.unwrap_or_default();
        let at = self.reader.offset();
        let checksum = if self.format.has_checksum() { self.reader.i64_le()? as u64 } else { 0 };
        match computed {
            Some(computed) if checksum != 0 && checksum != computed => Err(Error::damaged(format!(
                "wrong checksum: the file states {checksum:016x} but its bytes give {computed:016x}"
            ))
            .at(at)),
            _ => Ok(Record::End { checksum }),
        }
    }
}

fn skip_lengths(reader: &mut Reader, count: u64) -> Result<()> {
    for _ in 0..count {
        reader.length()?;
    }
    Ok(())
}

/// Skips a function of the Redis 7.0 previews: a name, an engine, an optional description, and the code.
fn skip_preview_function(reader: &mut Reader) -> Result<()> {
    reader.skip_string()?;
    reader.skip_string()?;
    let has_description = reader.length()? != 0;
    if has_description {
        reader.skip_string()?;
    }
    reader.skip_string()
}
