//! Hashes that use templates, from Redis 8.10 on. A template lists field names, so that each hash stores only values.
//!
//! A file defines its templates before its keys, and a value refers to one by its ID. Such a value cannot even be
//! skipped without the template, so every walk registers the templates that it passes with its `Source`, where any
//! reader finds them. A `DUMP` payload carries the names inline instead.

use std::sync::Arc;

use super::element::{Element, Value, Visit};
use crate::rdb::containers::listpack::Listpack;
use crate::rdb::containers::packed::PackedEntries;
use crate::rdb::error::{Error, Result, quoted};
use crate::rdb::formats::backlen::Backlen;
use crate::rdb::formats::format::op;
use crate::rdb::formats::layout::TemplateForm;
use crate::rdb::wire::reader::Reader;
use crate::rdb::wire::string::Text;
use crate::rdb::wire::templates::Template;
use crate::rdb::wire::writer::Writer;

fn check_names(names: &[Vec<u8>]) -> Result<()> {
    if names.is_empty() {
        return Err(Error::damaged("a hash template has no fields"));
    }
    match names.windows(2).find(|pair| (pair[0].len(), &pair[0]) >= (pair[1].len(), &pair[1])) {
        Some(pair) => Err(Error::damaged(format!("a hash template has {} twice or out of order", quoted(&pair[1])))),
        None => Ok(()),
    }
}

impl Template {
    /// Reads a record's body, and makes the template known to every reader of the source.
    pub(crate) fn define(reader: &mut Reader) -> Result<Arc<Self>> {
        let at = reader.offset();
        let (id, names) = (reader.length()?, reader.list(Reader::owned_string)?);
        check_names(&names)?;
        reader.source().templates().define(id, at, names)
    }

    pub(crate) fn write(&self, out: &mut Writer<'_>) -> Result<()> {
        out.byte(op::HASH_TEMPLATE)?;
        out.length(self.id)?;
        out.list(&self.names, |out, name| out.string(name))
    }
}

/// Reads the start of a value, and returns its template. The reader stops before the field values, except in the
/// shared, packed form: there the template's ID is inside their listpack, so the whole value is read.
pub(crate) fn of_value(reader: &mut Reader, form: TemplateForm) -> Result<Arc<Template>> {
    let at = reader.offset();
    if !form.is_shared {
        return inline_names(reader).map(|names| Template::new(0, at, names));
    }
    let id = if form.is_packed {
        Listpack::new(reader.string(&mut Vec::new())?)?.required()?.integer()? as u64
    } else {
        reader.length()?
    };
    let found = reader.source().templates().find(id, at);
    found.ok_or_else(|| Error::damaged(format!("a hash uses the template {id}, which is not defined before it")))
}

fn inline_names(reader: &mut Reader) -> Result<Vec<Vec<u8>>> {
    let mut names = Vec::new();
    match reader.length()? {
        0 => {
            let bytes = reader.owned_string()?;
            let mut items = Listpack::new(&bytes)?;
            while let Some(name) = items.next()? {
                names.push(name.to_vec()?);
            }
        }
        1 => names = reader.list(Reader::owned_string)?,
        other => return Err(Error::damaged(format!("{other} is no form of a hash's field names"))),
    }
    check_names(&names)?;
    Ok(names)
}

pub(crate) fn skip_value(reader: &mut Reader, form: TemplateForm) -> Result<()> {
    if form.is_shared && form.is_packed {
        return reader.skip_string();
    }
    let fields = of_value(reader, form)?.names.len();
    for _ in 0..if form.is_packed { 1 } else { fields } {
        reader.skip_string()?;
    }
    Ok(())
}

/// Visits a value's fields. Returns their number, and the form of any disputed back-length.
pub fn decode(
    reader: &mut Reader,
    form: TemplateForm,
    scratch: &mut Vec<u8>,
    visit: Visit<'_>,
) -> Result<(u64, Option<Backlen>)> {
    let start = reader.offset();
    let template = of_value(reader, form)?;
    let count = template.names.len() as u64;
    if !form.is_packed {
        for name in &template.names {
            visit(&Element::named(name, Value::Text(reader.text(scratch)?)))?;
        }
        return Ok((count, None));
    }
    if form.is_shared {
        reader.seek(start)?;
    }
    let mut values = Listpack::new(reader.string(scratch)?)?;
    let mismatch = || Error::damaged(format!("a hash does not have the {count} values that its template names"));
    let _id = values.required()?.integer()?;
    let mut digits = itoa::Buffer::new();
    for name in &template.names {
        let value = values.next()?.ok_or_else(mismatch)?;
        visit(&Element::named(name, Value::Text(Text::Borrowed(value.text(&mut digits)))))?;
    }
    if values.next()?.is_some() {
        return Err(mismatch());
    }
    Ok((count, values.backlen))
}
