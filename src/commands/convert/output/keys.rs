//! Writing a key. Its stored bytes are copied if the output's format can hold them, and otherwise it is encoded anew.

use super::RecordWriter;
use crate::commands::convert::findings::{ConvertWarning, Loss, Stripped};
use crate::commands::convert::inner_names::{self, InnerNames};
use crate::commands::convert::items::{SelectedKey, UnreadValue};
use crate::commands::convert::options::ConvertOptions;
use crate::dataset::select::Expiries;
use crate::rdb::encode::EncodePlan;
use crate::rdb::keydb::{self, MemberExpiries};
use crate::rdb::{
    Data, Fault, Format, Kind, Layout, Result, Spill, ValueReader, Walker, Writer, key_meta, rejson, transcode,
    validate,
};
use crate::text::names::key_path;
use crate::text::time;

/// Who may have written a value. A value that a person may have written is validated before it enters the file.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Author {
    Server,
    Person,
}

/// How a stored value gets into the output.
struct ValueTransfer {
    can_copy: bool,
    /// The format in which the value is encoded if it cannot be copied.
    format: Format,
}

/// Writes what precedes a key's value, once its layout is known.
type WriteKeyHead<'h, O> = &'h mut dyn FnMut(&mut O, Layout) -> Result<()>;

impl RecordWriter<'_, '_> {
    pub(super) fn key(
        &mut self,
        SelectedKey { db, name, kind, mut meta, is_stripped, value, .. }: SelectedKey<'_>,
    ) -> Result<()> {
        let path = || key_path(db, name);
        if is_stripped {
            self.totals.stripped.add(Stripped::KeyMetadata, || Some(path()));
        }
        for loss in meta.fit(self.format()) {
            self.lose(loss, path);
        }
        if matches!(value, UnreadValue::Json(..)) && meta.expires.is_some_and(time::looks_like_seconds) {
            self.totals.losses.add(Loss::ExpiriesInSeconds, || Some(path()));
        }
        // The opcodes that other producers put before a key are bookkeeping that only those producers read.
        let keeps_version =
            matches!(&value, UnreadValue::Rdb(walker) if walker.format.version == self.format().version);
        if self.options.to.is_some() || !keeps_version {
            meta.foreign.clear();
        }
        if let Some(server) = &self.options.to {
            for class in key_meta::required_classes(&meta.key_meta)? {
                if !self.may_have_module(&class) {
                    self.totals.losses.add(Loss::MetadataClass(class), || Some(path()));
                    return Ok(());
                }
                self.warn(ConvertWarning::NeedsMetadataClass { server: server.to_string(), class }, path);
            }
        }
        let mut head = |output: &mut Self, layout: Layout| {
            output.totals.keys += 1;
            output.out.key_head(&meta, layout, name)
        };
        let written = match value {
            UnreadValue::Rdb(walker)
                if kind == Kind::Module && !self.options.renames.is_empty() && walker.key.layout == Layout::Module =>
            {
                let (given, mut value) = walker.value();
                self.module_value(&mut value.data(&mut Vec::new())?, [&given.name, name], &mut head, &path)
            }
            UnreadValue::Json(record, parser) if kind == Kind::Module => record.with_data(parser, |data| {
                self.module_value(data, [record.name.as_deref().unwrap_or_default(), name], &mut head, &path)
            }),
            UnreadValue::Rdb(walker) => self.stored_value(walker, &mut head, &path),
            UnreadValue::Json(record, parser) => record.with_data(parser, |data| {
                let format = self.format();
                self.fields(format).apply(data, |data| self.encode(data, format, Author::Person, &mut head, &path))
            }),
        };
        if let Err(error) = &written
            && let Fault::Unfit(why) = error.fault()
        {
            self.totals.losses.add(Loss::Key { why: why.clone() }, || Some(path()));
            return Ok(());
        }
        written
    }

    /// Writes a module value whose key may have been renamed from `given` to `name`.
    fn module_value(
        &mut self,
        data: &mut Data<'_>,
        [given, name]: [&[u8]; 2],
        head: WriteKeyHead<'_, Self>,
        path: &dyn Fn() -> String,
    ) -> Result<()> {
        if let Data::Module(value) = data {
            match inner_names::follow(value, given, name, self.options)? {
                InnerNames::Needless => {}
                InnerNames::Done(renamed) => *value = renamed,
                InnerNames::Doubtful => self.warn(ConvertWarning::InnerName, path),
            }
        }
        self.encode(data, self.format(), Author::Person, head, path)
    }

    fn stored_value(
        &mut self,
        walker: &mut Walker,
        head: WriteKeyHead<'_, Self>,
        path: &dyn Fn() -> String,
    ) -> Result<()> {
        let from = walker.format;
        let (_, mut value) = walker.value();
        // Servers refuse one kind of valid zipmap. Every zipmap is encoded anew, which avoids that.
        let author = if value.layout == Layout::Zipmap { Author::Person } else { Author::Server };
        let mut count = None;
        let is_validated = self.options.live.as_ref().is_some_and(|live| live.is_validated.is_raised());
        if self.options.to.is_some() && author == Author::Server && !is_validated {
            count = Some(self.totals.validator.value(&mut value)?.elements);
        }
        let member_expiries = MemberExpiries::of(&mut value, from)?;
        let keeps_trailer = !member_expiries.is_empty() && self.keeps_trailers();
        let transfer = self.transfer(&mut value, from)?;
        let expiries = match self.fields(transfer.format) {
            Expiries::HideUnheld(..) if keeps_trailer => Expiries::Keep,
            expiries => expiries,
        };
        let is_filtered = match expiries {
            Expiries::Clear | Expiries::HideUpTo(_) => {
                value.layout.has_element_expiries() || !member_expiries.is_empty()
            }
            Expiries::Keep | Expiries::HideUnheld(..) => !member_expiries.is_empty() && !keeps_trailer,
        };
        if transfer.can_copy && !is_filtered && !value.is_void()? {
            if value.layout == Layout::Module {
                self.need_module(value.rewind()?.length()?, path)?;
            }
            head(self, value.layout)?;
            value.copy(&mut |piece| self.out.raw(piece))?;
        } else if let Some(count @ 1..) = count
            && matches!(value.layout.kind(), Kind::List | Kind::Set | Kind::Zset | Kind::Hash)
            && !value.layout.has_element_expiries()
            && member_expiries.is_empty()
        {
            let plan = EncodePlan::of_count(value.layout.kind(), count, transfer.format)?;
            head(self, plan.layout)?;
            plan.write(&mut self.out, &mut Data::Collection(&mut value))?;
        } else {
            let in_value = if keeps_trailer { Expiries::Clear } else { Expiries::Keep };
            expiries.with_members(&member_expiries, &mut value.data(&mut Vec::new())?, |data| {
                in_value.apply(data, |data| self.encode(data, transfer.format, author, head, path))
            })?;
        }
        if keeps_trailer {
            expiries.with_members(&member_expiries, &mut value.data(&mut Vec::new())?, |data| {
                member_expiries.write_for(data, &mut self.out)
            })?;
        }
        Ok(())
    }

    fn transfer(&self, value: &mut ValueReader<'_>, from: Format) -> Result<ValueTransfer> {
        let mut format = self.format();
        if let Some(used) = value.template()?
            && self.plan.templates.get(&used.id).is_none_or(|written| written.names != used.names)
        {
            return Ok(ValueTransfer { can_copy: false, format });
        }
        if self.options.to.is_some() || from != format {
            return Ok(ValueTransfer { can_copy: transcode::can_copy_with_template(value, format)?, format });
        }
        // The output is for the server that wrote the input, so the value may use every feature that it uses there.
        format = format.shown_by(value.layout);
        if value.layout.kind() != Kind::Stream {
            return Ok(ValueTransfer { can_copy: true, format });
        }
        let (blocks, extra) = value.walk(&mut |_| Ok(()))?;
        format.backlen = format.backlen.or(blocks.backlen);
        Ok(ValueTransfer { can_copy: !transcode::needs_mending(&blocks, &extra, format), format })
    }

    /// Whether the output may be for KeyDB, in which case KeyDB's expiries of members are kept as they are.
    fn keeps_trailers(&self) -> bool {
        self.options.to.is_none() && !self.options.clear_expiries && keydb::has_trailers(self.format())
    }

    fn fields(&self, format: Format) -> Expiries {
        let ConvertOptions { selector, drop, clear_expiries, .. } = self.options;
        if *clear_expiries {
            Expiries::Clear
        } else if let Some(live) = &self.options.live {
            Expiries::HideUpTo(crate::text::time::now_ms().saturating_add(live.clock_lead))
        } else if selector.expired == Some(*drop) {
            Expiries::HideUpTo(selector.now)
        } else {
            Expiries::HideUnheld(selector.now, format)
        }
    }

    fn encode(
        &mut self,
        data: &mut Data<'_>,
        format: Format,
        author: Author,
        head: WriteKeyHead<'_, Self>,
        path: &dyn Fn() -> String,
    ) -> Result<()> {
        let plan = EncodePlan::of(data, format)?;
        match data {
            Data::Module(module) => self.need_module(module.id, path)?,
            Data::Json(_) => self.need_module(rejson::MODULE, path)?,
            Data::String(_) | Data::Collection(_) => {}
        }
        for loss in &plan.losses {
            self.lose(loss, path);
        }
        if plan.has_mended_counters {
            self.warn(ConvertWarning::MendedEntriesRead, path);
        }
        if plan.is_void() && self.options.live.is_some() {
            // Pass it on as an empty hash, so that the restore counts and lists it among the expired keys.
            head(self, Layout::Hash)?;
            return self.out.length(0);
        }
        if plan.is_void() {
            self.warn(ConvertWarning::EmptyCollections, path);
            return Ok(());
        }
        if author == Author::Server || plan.layout == Layout::String {
            head(self, plan.layout)?;
            return plan.write(&mut self.out.in_format(format), data);
        }
        let mut spill = Spill::default();
        plan.write(&mut Writer::new(&mut spill, format, self.out.compress), data)?;
        let size = spill.size();
        let value = transcode::locate(spill.into_source()?, plan.layout, 0)?;
        validate::whole(&value, size)?;
        head(self, plan.layout)?;
        value.reader().pass(size, &mut |piece| self.out.raw(piece))
    }
}
