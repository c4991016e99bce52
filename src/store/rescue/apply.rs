//! Reading a rescue file and making its edits.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;

use super::{Header, MAGIC, VERSION, tag};
use crate::rdb::format::HEADER_LEN;
use crate::rdb::listpack::Backlen;
use crate::rdb::stream::StreamMeta;
use crate::rdb::{Dialect, Element, Error, Fault, Format, Kind, Name, Position, Reader, Record, Result};
use crate::rdb::{Source, StreamId, Value, Walker, transcode};
use crate::snapshot::blocking;
use crate::store::{Body, DETACHED, Edit, Key, KeyId, Library, Store};
use crate::text::names::{Ident, key_path};
use crate::text::{json_parser, scalar, stream_json};

type Place = (u32, Vec<u8>);

/// Edits to a key whose stored value stays.
struct Patch {
    from: Place,
    to: Key,
    kind: Kind,
    elements: Vec<(Name<'static>, Option<Element<'static>>)>,
    stream: Option<StreamMeta>,
}

pub struct Rescue {
    pub header: Header,
    removals: Vec<Place>,
    puts: Vec<Key>,
    patches: Vec<Patch>,
    functions: Option<Vec<Vec<u8>>>,
    lost: Vec<Place>,
}

fn read_header(reader: &mut Reader) -> Result<Header> {
    if !reader.peek(MAGIC.len())?.starts_with(MAGIC) {
        return Err(Error::new(Fault::Foreign("it is not an rdbfs rescue file".into())));
    }
    reader.skip(MAGIC.len() as u64)?;
    if reader.length()? > VERSION {
        return Err(Error::unsupported("a newer rdbfs wrote this rescue file"));
    }
    let mut path = || reader.owned_string().map(|bytes| OsString::from_vec(bytes).into());
    let (dump, output, checksum) = (path()?, path()?, reader.i64_le()? as u64);
    let mut format = Format::from_header(reader.take(HEADER_LEN as u64)?)?;
    if reader.byte()? == 1 {
        format.dialect = Dialect::Dragonfly;
    }
    format.backlen =
        [None, Some(Backlen::Long), Some(Backlen::Short)].get(usize::from(reader.byte()?)).copied().flatten();
    Ok(Header { dump, output, checksum, format })
}

fn read_place(reader: &mut Reader) -> Result<Place> {
    Ok((reader.length()? as u32, reader.owned_string()?))
}

fn read_key(walker: &mut Walker) -> Result<Key> {
    let db = walker.reader.length()? as u32;
    if !matches!(walker.advance()?, Record::Key) {
        return Err(Error::damaged("a rescued key is missing"));
    }
    let (head, mut value) = walker.value();
    let key = Key::new(db, head.name.clone(), head.meta.clone(), Body::Stored(value.locate()?));
    walker.finish_key().map(|_| key)
}

fn read_element(reader: &mut Reader, kind: Kind) -> Result<(Name<'static>, Option<Element<'static>>)> {
    let name = match kind {
        Kind::List => Name::Position(Position(i128::from_le_bytes(reader.array()?))),
        Kind::Stream => Name::Id(StreamId::from_raw(reader.array()?)),
        Kind::Array => Name::Index(reader.length()?),
        _ => Name::Bytes(reader.owned_string()?.into()),
    };
    if reader.byte()? == 0 {
        return Ok((name, None));
    }
    let expires = reader.list(Reader::i64_le)?.pop();
    let value = match kind {
        Kind::Set => Value::None,
        Kind::Zset => Value::Score(f64::from_le_bytes(reader.array()?)),
        Kind::Stream => Value::Fields(reader.list(|reader| Ok((reader.owned_string()?, reader.owned_string()?)))?),
        _ => Value::Text(reader.text(&mut Vec::new())?.detached()),
    };
    Ok((name.clone(), Some(Element { name, value, expires })))
}

fn read_patch(walker: &mut Walker) -> Result<Patch> {
    let (from, to) = (read_place(&mut walker.reader)?, read_key(walker)?);
    let reader = &mut walker.reader;
    let kind = scalar::parse_kind(&reader.owned_string()?)?;
    let elements = reader.list(|reader| read_element(reader, kind))?;
    let json = Some(reader.owned_string()?).filter(|json| !json.is_empty());
    let stream = json.map(|json| stream_json::parse(json_parser::document(&json)?, StreamId::default())).transpose()?;
    Ok(Patch { from, to, kind, elements, stream })
}

impl Rescue {
    pub fn header_of(source: Source) -> Result<Header> {
        read_header(&mut Reader::new(source, 0))
    }

    pub fn read(source: Source) -> Result<Self> {
        let mut reader = Reader::checksummed(source);
        let header = read_header(&mut reader)?;
        let mut walker = Walker::resume(reader, header.format, 0);
        let mut rescue =
            Self { header, removals: vec![], puts: vec![], patches: vec![], functions: None, lost: vec![] };
        loop {
            match walker.reader.byte()? {
                tag::REMOVE => rescue.removals.push(read_place(&mut walker.reader)?),
                tag::LOST => rescue.lost.push(read_place(&mut walker.reader)?),
                tag::PUT => rescue.puts.push(read_key(&mut walker)?),
                tag::PATCH => rescue.patches.push(read_patch(&mut walker)?),
                tag::FUNCTIONS => rescue.functions = Some(walker.reader.list(Reader::owned_string)?),
                tag::END => break,
                _ => return Err(Error::damaged("unknown record in a rescue file").at(walker.reader.offset() - 1)),
            }
        }
        let computed = walker.reader.checksum().map(|running| running.crc.value());
        let is_intact = computed == Some(walker.reader.i64_le()? as u64);
        if is_intact { Ok(rescue) } else { Err(Error::damaged("the rescue file's checksum is wrong")) }
    }

    /// Makes the edits. Returns a sentence for each that could not be made in full.
    pub fn apply(&self, store: &mut Store) -> Result<Vec<String>> {
        let lost = |(db, name): &Place| {
            format!("the edit of {} was not rescued: it needed the overwritten dump", key_path(*db, name))
        };
        let mut problems: Vec<String> = self.lost.iter().map(lost).collect();
        let find = |store: &Store, (db, name): &Place| blocking(|| store.data().find(*db, &Ident::of_bytes(name)));
        // Every old name is vacated before any new one is taken, as renames can form a ring.
        let mut patched = Vec::new();
        for patch in &self.patches {
            let id = find(store, &patch.from)?.filter(|found| found.1.kind() == patch.kind).map(|found| found.0);
            id.map(|id| edit(store, || Edit::Move { id, db: DETACHED, name: Vec::new() })).transpose()?;
            patched.push(id);
        }
        for place in &self.removals {
            find(store, place)?.map(|(id, _)| edit(store, || Edit::Remove(id))).transpose()?;
        }
        for key in &self.puts {
            let value = key.stored().map(|value| transcode::adopt(value, self.header.format, store.data().format()));
            let body =
                value.transpose().map_err(|error| error.in_key(&key.name))?.map_or(key.body.clone(), Body::Stored);
            edit(store, || Edit::Put(Key { body: body.clone(), ..key.clone() }.into()))?;
        }
        for (patch, id) in self.patches.iter().zip(patched) {
            patch.apply(store, id, &mut problems).map_err(|error| error.in_key(&patch.to.name))?;
        }
        if let Some(codes) = &self.functions {
            edit(store, || {
                Edit::SetFunctions(
                    codes.iter().map(|code| Library { code: code.clone().into(), stored: None }).collect(),
                )
            })?;
        }
        Ok(problems)
    }
}

fn edit(store: &mut Store, make: impl Fn() -> Edit) -> Result<Option<KeyId>> {
    blocking(|| store.apply(make())).map(|outcome| outcome.key)
}

impl Patch {
    fn apply(&self, store: &mut Store, found: Option<KeyId>, problems: &mut Vec<String>) -> Result<()> {
        let Key { db, name, meta, .. } = &self.to;
        let has_new_elements = self.elements.iter().any(|element| element.1.is_some());
        if found.is_none() && (has_new_elements || self.elements.is_empty()) {
            let kept = if has_new_elements { "it now holds only the edited elements" } else { "its edit was skipped" };
            problems.push(format!(
                "this dump has no {} at {}, so {kept}",
                self.kind,
                key_path(self.from.0, &self.from.1)
            ));
        }
        let id = match found {
            Some(id) => edit(store, || Edit::Move { id, db: *db, name: name.clone() })?,
            None if has_new_elements => {
                edit(store, || Edit::Put(Key::new(*db, name.clone(), meta.clone(), Body::Empty(self.kind)).into()))?
            }
            None => None,
        };
        let Some(id) = id else { return Ok(()) };
        edit(store, || Edit::Expire(id, meta.expires))?;
        for (name, element) in &self.elements {
            if let Some(element) = element {
                edit(store, || Edit::PutElement(id, element.clone()))?;
            } else if let Some(key) = store.data().key(id)? {
                let contents = store.data().contents(&key)?;
                let old = blocking(|| contents.id_of(&Ident::of(name)))?;
                old.map(|old| edit(store, || Edit::RemoveElement(id, old))).transpose()?;
            }
        }
        self.stream.as_ref().map(|meta| edit(store, || Edit::SetStream(id, meta.clone().into()))).transpose().map(drop)
    }
}
