//! KeyDB's expiries of members. They follow a value as pairs of aux fields, which rdbfs calls the value's trailer.

use std::collections::BTreeMap;

use crate::rdb::error::{Error, Result, quoted};
use crate::rdb::formats::format::{Format, op};
use crate::rdb::formats::kind::Kind;
use crate::rdb::values::decode::ValueReader;
use crate::rdb::values::element::{Data, Element, Elements, Extra, Visit};
use crate::rdb::wire::reader::Reader;
use crate::rdb::wire::string::canonical_integer;
use crate::rdb::wire::writer::Writer;

const VERSION: u16 = 9;
const MEMBER: &[u8] = b"keydb-subexpire-key";
const WHEN: &[u8] = b"keydb-subexpire-when";

/// Whether a file of this format may have trailers. KeyDB writes and loads them only in version 9.
pub(crate) fn has_trailers(format: Format) -> bool {
    format.version == VERSION
}

/// Reads the name of the next field of a trailer, if there is one more.
#[inline]
fn next_field(reader: &mut Reader, format: Format) -> Result<Option<&'static [u8]>> {
    if !has_trailers(format) || reader.peek(1)?.first() != Some(&op::AUX) {
        return Ok(None);
    }
    let start = reader.offset();
    reader.skip(1)?;
    let mut scratch = Vec::new();
    let name =
        reader.string(&mut scratch).ok().and_then(|name| [MEMBER, WHEN].into_iter().find(|known| *known == name));
    if name.is_none() {
        reader.seek(start)?;
    }
    Ok(name)
}

/// Skips the trailer after a value, and returns whether there was one.
#[inline]
pub(crate) fn skip_trailer(reader: &mut Reader, format: Format) -> Result<bool> {
    let mut has_trailer = false;
    while next_field(reader, format)?.is_some() {
        reader.skip_string()?;
        has_trailer = true;
    }
    Ok(has_trailer)
}

/// The expiry of each member or field, in Unix milliseconds.
#[derive(Default)]
pub(crate) struct MemberExpiries(Option<BTreeMap<Vec<u8>, i64>>);

impl MemberExpiries {
    /// Reads the expiries in a value's trailer.
    #[inline(always)]
    pub(crate) fn of(value: &mut ValueReader<'_>, format: Format) -> Result<Self> {
        if !has_trailers(format) || !matches!(value.layout.kind(), Kind::Hash | Kind::Set | Kind::Zset) {
            return Ok(Self(None));
        }
        Self::read(value, format)
    }

    fn read(value: &mut ValueReader<'_>, format: Format) -> Result<Self> {
        value.end()?;
        let mut expiries = Self(None);
        let mut member = None;
        while let Some(name) = next_field(value.reader, format)? {
            let text = value.reader.owned_string()?;
            if name == MEMBER {
                member = Some(text);
                continue;
            }
            let Some((member, ms)) = member.take().zip(canonical_integer(&text)) else {
                return Err(Error::damaged(format!("KeyDB's expiry {} is no time, or has no member", quoted(&text))));
            };
            expiries.0.get_or_insert_default().insert(member, ms);
        }
        Ok(expiries)
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    pub(crate) fn members(&self) -> impl Iterator<Item = &[u8]> {
        self.0.iter().flat_map(BTreeMap::keys).map(Vec::as_slice)
    }

    /// Writes the expiries of the members that the value still has, so that no removed member's name stays in the file.
    pub(crate) fn write_for(&self, data: &mut Data<'_>, out: &mut Writer<'_>) -> Result<()> {
        let (Data::Collection(elements), Some(expiries)) = (data, &self.0) else { return Ok(()) };
        elements.each(&mut |element| {
            let Some(ms) = expiries.get(element.name.bytes()) else { return Ok(()) };
            out.aux(MEMBER, element.name.bytes())?;
            out.aux(WHEN, ms.to_string().as_bytes())
        })
    }

    /// Hands the value to `work` with these expiries on its elements.
    #[inline]
    pub(crate) fn apply<T>(&self, data: &mut Data<'_>, work: impl FnOnce(&mut Data<'_>) -> Result<T>) -> Result<T> {
        match (data, &self.0) {
            (Data::Collection(elements), Some(expiries)) => {
                work(&mut Data::Collection(&mut Expiring { elements: *elements, expiries }))
            }
            (data, _) => work(data),
        }
    }
}

struct Expiring<'a> {
    elements: &'a mut dyn Elements,
    expiries: &'a BTreeMap<Vec<u8>, i64>,
}

impl Elements for Expiring<'_> {
    fn kind(&self) -> Kind {
        self.elements.kind()
    }

    fn each(&mut self, visit: Visit<'_>) -> Result<()> {
        self.elements.each(&mut |element| match self.expiries.get(element.name.bytes()) {
            Some(ms) => visit(&Element { expires: Some(*ms), ..element.clone() }),
            None => visit(element),
        })
    }

    fn extra(&mut self) -> Result<Extra> {
        self.elements.extra()
    }
}
