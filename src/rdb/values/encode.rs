//! Encoding values in the plain layouts, which every server loads.
//!
//! A value starts with its type and its count, which depend on all of its elements. To avoid holding it in memory, it
//! is walked twice: once to make a [`EncodePlan`], and once to write it. Both walks must see the same elements.

use super::element::{Data, Element, Elements, Extra, Name, Value};
use super::stream::{LiveEntries, StreamId, StreamMeta};
use super::stream_node::{NodeCounter, NodeWriter};
use super::validate;
use crate::rdb::containers::listpack;
use crate::rdb::error::{Error, Result};
use crate::rdb::formats::format::{DRAGONFLY_EPOCH, Dialect, Format};
use crate::rdb::formats::kind::Kind;
use crate::rdb::formats::layout::Layout;
use crate::rdb::formats::release::{MAX_STORED_FIELD_EXPIRY, StreamQuirk};
use crate::rdb::modules::rejson;
use crate::rdb::wire::writer::Writer;

/// What must be known of a value before its first byte is written.
#[derive(Debug)]
pub(crate) struct EncodePlan {
    pub(crate) layout: Layout,
    pub(crate) count: u64,
    /// Parts of the value that the format has no place for; writing leaves them out.
    pub(crate) losses: Vec<&'static str>,
    /// Whether a stream counter that the server would refuse will be written as unknown.
    pub(crate) has_mended_counters: bool,
    earliest_expiry: i64,
    nodes: u64,
    first_id: StreamId,
    extra: Extra,
}

impl EncodePlan {
    /// Plans how to write a value. Fails with `Fault::Unfit` if the format cannot hold it at all.
    pub(crate) fn of(data: &mut Data<'_>, format: Format) -> Result<Self> {
        let layout = match data {
            Data::String(_) => Layout::String,
            Data::Json(_) => plain_layout(Kind::Json, format)?,
            Data::Module(module) if format.holds(module.layout()) => module.layout(),
            Data::Module(_) => return Err(Error::unfit(format!("{format} cannot hold this module value"))),
            Data::Collection(elements) => return Self::of_collection(*elements, format),
        };
        Ok(Self::new(layout, 1))
    }

    /// Plans a list, set, sorted set or hash without a walk. The count must be known, and no element may have an
    /// expiry.
    pub(crate) fn of_count(kind: Kind, count: u64, format: Format) -> Result<Self> {
        Ok(Self::new(plain_layout(kind, format)?, count))
    }

    fn new(layout: Layout, count: u64) -> Self {
        Self {
            layout,
            count,
            losses: Vec::new(),
            has_mended_counters: false,
            earliest_expiry: i64::MAX,
            nodes: 0,
            first_id: StreamId::default(),
            extra: Extra::None,
        }
    }

    fn of_collection(elements: &mut dyn Elements, format: Format) -> Result<Self> {
        let kind = elements.kind();
        let mut plan = Self::new(plain_layout(kind, format)?, 0);
        let mut nodes = NodeCounter::default();
        let mut expiry_lost = false;
        elements.each(&mut |element| {
            if let Name::Id(id) = element.name {
                check_element(kind, element, format)?;
                nodes.add(element.size());
                if plan.count == 0 {
                    plan.first_id = id;
                }
            }
            if let Some(ms) = element.expires {
                match expiring_layout(kind, ms, format) {
                    Ok(layout) => {
                        plan.layout = layout;
                        plan.earliest_expiry = plan.earliest_expiry.min(ms);
                    }
                    Err(_) => expiry_lost = true,
                }
            }
            plan.count += 1;
            Ok(())
        })?;
        if expiry_lost {
            let has_place = expiring_layout(kind, DRAGONFLY_EPOCH * 1000, format).is_ok();
            plan.losses.push(if has_place {
                "a field's expiry that is outside its range"
            } else {
                "the expiry of a field or member"
            });
        }
        plan.nodes = nodes.nodes;
        plan.extra = elements.extra()?;
        if let Extra::Stream(meta) = &mut plan.extra
            && format.server().refuses.contains(&StreamQuirk::OddCounters)
        {
            plan.has_mended_counters = meta.overread_groups(plan.count).next().is_some();
            meta.mend_counters(plan.count);
        }
        if let (Extra::Stream(meta), Layout::Stream(newest)) = (&plan.extra, plan.layout) {
            plan.layout = Layout::Stream(meta.level().min(newest));
            plan.losses.extend(meta.losses(newest, plan.span()));
        }
        Ok(plan)
    }

    fn span(&self) -> LiveEntries {
        LiveEntries { length: self.count, first_id: self.first_id }
    }

    /// Whether the value is an empty collection, which a server does not keep. An empty stream is a valid key.
    pub(crate) fn is_void(&self) -> bool {
        self.count == 0 && self.layout.kind() != Kind::Stream
    }

    /// Fails if writing would leave anything out.
    pub(crate) fn lossless(self, format: Format) -> Result<Self> {
        if self.losses.is_empty() {
            return Ok(self);
        }
        Err(Error::unfit(format!("{format} cannot hold {}", self.losses.join(", or "))))
    }

    /// Writes the value that the plan was made of.
    pub(crate) fn write(&self, out: &mut Writer<'_>, data: &mut Data<'_>) -> Result<()> {
        match (data, self.layout) {
            (Data::String(text), _) => out.text(text),
            (Data::Json(text), Layout::DragonflyJson) => out.string(text),
            (Data::Json(text), _) => rejson::write(out, text),
            (Data::Module(module), _) => {
                out.length(module.id)?;
                module.items.pieces(&mut |piece| out.raw(piece))
            }
            (Data::Collection(entries), Layout::Stream(level)) => self.write_stream(out, *entries, level),
            (Data::Collection(elements), layout) => {
                let form = PlainEncoder { layout, expiry_base: self.earliest_expiry };
                form.write_head(out, self.count, &self.extra)?;
                elements.each(&mut |element| form.write(out, element))
            }
        }
    }

    fn write_stream(&self, out: &mut Writer<'_>, entries: &mut dyn Elements, level: u8) -> Result<()> {
        out.length(self.nodes)?;
        let mut nodes = NodeWriter::new(out.format.backlen);
        entries.each(&mut |entry| nodes.add(out, entry))?;
        nodes.flush(out)?;
        match &self.extra {
            Extra::Stream(meta) => meta.write(out, level, self.span()),
            _ => StreamMeta::default().write(out, level, self.span()),
        }
    }
}

/// The layout that a new value of this kind gets.
pub(crate) fn plain_layout(kind: Kind, format: Format) -> Result<Layout> {
    let choices: &[Layout] = match kind {
        Kind::String => &[Layout::String],
        Kind::List => &[Layout::List],
        Kind::Set => &[Layout::Set],
        Kind::Hash => &[Layout::Hash],
        Kind::Zset => &[Layout::Zset, Layout::ZsetText],
        Kind::Stream => &[Layout::Stream(format.stream_level().unwrap_or(1))],
        Kind::Array => &[Layout::Array],
        Kind::Json => &[Layout::DragonflyJson, Layout::Module],
        Kind::Module => &[Layout::Module],
        Kind::PathHash => &[Layout::PathHash],
    };
    let layout = choices.iter().copied().find(|layout| format.holds(*layout));
    layout.ok_or_else(|| Error::unfit(format!("{format} cannot hold the type {kind}")))
}

/// The layout in which an element can have this expiry.
fn expiring_layout(kind: Kind, ms: i64, format: Format) -> Result<Layout> {
    let whole_seconds = ms % 1000 == 0 && ms >= DRAGONFLY_EPOCH * 1000;
    let (layout, fits) = match (kind, format.dialect) {
        (Kind::Hash, Dialect::Redis) => (Layout::HashTtl, (1..=MAX_STORED_FIELD_EXPIRY).contains(&ms)),
        (Kind::Hash, Dialect::Valkey) => (Layout::HashTtlValkey, ms >= 0),
        (Kind::Hash, Dialect::Dragonfly) => (Layout::DragonflyHash, whole_seconds),
        (Kind::Set, _) => (Layout::DragonflySet, whole_seconds),
        _ => return Err(Error::unfit(format!("an element of a {kind} cannot expire"))),
    };
    if !format.holds(layout) {
        return Err(Error::unfit(format!("{format} cannot hold the expiry of a field or member")));
    }
    if !fits {
        return Err(Error::unfit(format!("{format} cannot hold the field expiry @{ms}")));
    }
    Ok(layout)
}

/// Fails if a collection of this kind and format cannot hold the element.
pub(crate) fn check_element(kind: Kind, element: &Element<'_>, format: Format) -> Result<()> {
    if let Some(ms) = element.expires {
        expiring_layout(kind, ms, format)?;
    }
    if kind == Kind::PathHash {
        return validate::check_path(element).map_err(Error::into_invalid);
    }
    for (name, value) in element.value.fields() {
        listpack::check_string(name.len() as u64, format.backlen)?;
        listpack::check_string(value.len() as u64, format.backlen)?;
    }
    Ok(())
}

/// How the elements of one value in a plain layout are written.
pub(crate) struct PlainEncoder {
    pub(crate) layout: Layout,
    pub(crate) expiry_base: i64,
}

impl PlainEncoder {
    /// Whether the layout can store the element's expiry. Type 24 cannot store one that is earlier than its base.
    pub(crate) fn holds(&self, element: &Element<'_>) -> bool {
        let in_range = |ms: i64| self.layout != Layout::HashTtl || ms >= self.expiry_base;
        element.expires.is_none_or(|ms| self.layout.has_element_expiries() && in_range(ms))
    }

    pub(crate) fn write_head(&self, out: &mut Writer<'_>, count: u64, extra: &Extra) -> Result<()> {
        if self.layout == Layout::HashTtl {
            out.i64_le(self.expiry_base)?;
        }
        out.length(count)?;
        match (self.layout, extra) {
            (Layout::Array, Extra::Cursor(cursor)) => {
                out.length(1)?;
                out.length(*cursor)
            }
            (Layout::Array, _) => out.length(0),
            _ => Ok(()),
        }
    }

    pub(crate) fn write(&self, out: &mut Writer<'_>, element: &Element<'_>) -> Result<()> {
        let expires = element.expires.filter(|ms| expiring_layout(self.layout.kind(), *ms, out.format).is_ok());
        match self.layout {
            Layout::HashTtlPreGa => out.length(expires.unwrap_or(0) as u64)?,
            Layout::HashTtl => {
                out.length(expires.map_or(0, |ms| ms.wrapping_sub(self.expiry_base).wrapping_add(1) as u64))?
            }
            _ => {}
        }
        match &element.name {
            Name::Bytes(name) => out.string(name)?,
            Name::Index(index) => {
                out.length(*index)?;
                // The tag 0 marks an element that is a string.
                out.length(0)?;
            }
            Name::Position(_) | Name::Id(_) => {}
        }
        match &element.value {
            Value::Text(text) => out.text(text)?,
            Value::Score(score) if self.layout == Layout::ZsetText => write_text_double(out, *score)?,
            Value::Score(score) => out.raw(&score.to_le_bytes())?,
            Value::Fields(fields) => out.list(fields, |out, (name, value)| {
                out.string(name)?;
                out.string(value)
            })?,
            Value::None => {}
        }
        match self.layout {
            Layout::HashTtlValkey => out.i64_le(expires.unwrap_or(-1)),
            Layout::DragonflyHash | Layout::DragonflySet => {
                out.string(expires.map_or(-1, |ms| ms / 1000 - DRAGONFLY_EPOCH).to_string().as_bytes())
            }
            _ => Ok(()),
        }
    }
}

fn write_text_double(out: &mut Writer<'_>, score: f64) -> Result<()> {
    if score.is_nan() {
        return out.byte(253);
    }
    if score.is_infinite() {
        return out.byte(if score > 0.0 { 254 } else { 255 });
    }
    let mut digits = ryu::Buffer::new();
    let text = digits.format_finite(score);
    out.byte(text.len() as u8)?;
    out.raw(text.as_bytes())
}
