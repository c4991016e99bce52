//! Writing a key: its stored bytes where the output can take them, and otherwise a new encoding.

use super::Output;
use crate::batch::convert::Options;
use crate::batch::convert::inner_names::{self, Renaming};
use crate::batch::convert::items::{Key, Source};
use crate::batch::select::Expiries;
use crate::rdb::encode::Plan;
use crate::rdb::keydb::{self, MemberExpiries};
use crate::rdb::validate::{self};
use crate::rdb::{Data, Encoded, Fault, Kind, Layout, Result, Spill, Walker, Writer};
use crate::rdb::{key_meta, rejson, transcode};
use crate::text::names::key_path;

/// As seconds, the years 2001 to 2286.
const LIKE_SECONDS: std::ops::Range<i64> = 1_000_000_000..10_000_000_000;

/// Who may have written a value. A person's is validated before it enters the file.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Author {
    Server,
    Person,
}

/// Writes what precedes a key's value, once its layout is known.
type Head<'h, O> = &'h mut dyn FnMut(&mut O, Layout) -> Result<()>;

impl Output<'_, '_> {
    pub(super) fn key(&mut self, Key { db, name, kind, mut meta, is_stripped, source }: Key<'_>) -> Result<()> {
        let path = || key_path(db, &name);
        if is_stripped {
            self.warn("--strip-modules left out modules' metadata on these keys", path);
        }
        for loss in meta.fit(self.format()) {
            self.lose(loss, path);
        }
        if matches!(source, Source::Json(..)) && meta.expires.is_some_and(|ms| LIKE_SECONDS.contains(&ms)) {
            self.warn("warning: expiries are Unix milliseconds, but these look like seconds and so lie in 1970", path);
        }
        // Other producers' prefixes are bookkeeping, which only those producers read.
        if let Some(server) = &self.options.to {
            meta.foreign.clear();
            for class in key_meta::required_classes(&meta.key_meta)? {
                self.warn(
                    &format!("warning: {server} loads the file only if a module has the metadata class {class}"),
                    path,
                );
            }
        }
        let mut head = |output: &mut Self, layout: Layout| {
            output.select(db)?;
            output.keys += 1;
            output.out.key_head(&meta, layout, &name)
        };
        let written = match source {
            Source::Rdb(walker)
                if kind == Kind::Module && !self.options.renames.is_empty() && walker.key.layout == Layout::Module =>
            {
                let (given, mut value) = walker.value();
                self.module_value(&mut value.data(&mut Vec::new())?, [&given.name, &name], &mut head, &path)
            }
            Source::Json(record, parser) if kind == Kind::Module => record.with_data(parser, |data| {
                self.module_value(data, [record.name.as_deref().unwrap_or_default(), &name], &mut head, &path)
            }),
            Source::Rdb(walker) => self.stored_value(walker, &mut head, &path),
            Source::Json(record, parser) => record.with_data(parser, |data| {
                self.fields().apply(data, |data| self.encode(data, Author::Person, &mut head, &path))
            }),
        };
        if let Err(error) = &written
            && let Fault::Unfit(why) = error.fault()
        {
            self.losses.add(format!("{why}, so the key is left out"), || Some(path()));
            return Ok(());
        }
        written
    }

    /// For a module value whose key may have another name than it had: the one in the input, and the one now.
    fn module_value(
        &mut self,
        data: &mut Data<'_>,
        [given, name]: [&[u8]; 2],
        head: Head<'_, Self>,
        path: &dyn Fn() -> String,
    ) -> Result<()> {
        if let Data::Module(value) = data {
            match inner_names::follow(value, given, name, self.options)? {
                Renaming::Needless => {}
                Renaming::Done(renamed) => *value = renamed,
                Renaming::Doubtful => {
                    self.warn("warning: these module values still hold the old names of their keys", path)
                }
            }
        }
        self.encode(data, Author::Person, head, path)
    }

    fn select(&mut self, db: u32) -> Result<()> {
        if self.db == Some(db) {
            return Ok(());
        }
        self.db = Some(db);
        self.out.select_db(db)?;
        // Merged inputs may come back to a db, whose size is stated only the first time.
        if let Some(size) = self.survey.counts.get(&db)
            && self.sized_dbs.insert(db)
        {
            self.out.resize_db(size.keys, size.expiring)?;
        }
        Ok(())
    }

    fn stored_value(&mut self, walker: &mut Walker, head: Head<'_, Self>, path: &dyn Fn() -> String) -> Result<()> {
        let (from, format) = (walker.format, self.format());
        let keeps_format = self.options.to.is_none() && from == format;
        let (_, mut value) = walker.value();
        // A zipmap is always encoded anew, which mends the one way in which servers refuse a sound one.
        let author = if value.layout == Layout::Zipmap { Author::Person } else { Author::Server };
        if self.options.to.is_some() && author == Author::Server {
            self.validator.value(&mut value)?;
        }
        let member_expiries = MemberExpiries::of(&mut value, from)?;
        let keeps_trailer = !member_expiries.is_empty() && self.keeps_trailers();
        let is_filtered = match self.fields() {
            Expiries::Clear | Expiries::HideUpTo(_) => {
                value.layout.has_element_expiries() || !member_expiries.is_empty()
            }
            _ => !member_expiries.is_empty() && !keeps_trailer,
        };
        let is_copied = match value.template()? {
            Some(used) if self.survey.templates.get(&used.id).is_none_or(|written| written.names != used.names) => {
                false
            }
            _ if keeps_format => self.stays_as_is(&mut value)?,
            _ => transcode::can_copy_with_template(&mut value, format)?,
        };
        let keys = self.keys;
        let written = if is_copied && !is_filtered {
            if value.layout == Layout::Module {
                self.need_module(value.rewind()?.length()?, path)?;
            }
            head(self, value.layout)?;
            value.copy(&mut |piece| self.out.raw(piece))
        } else {
            let rest = if keeps_trailer { Expiries::Clear } else { Expiries::Keep };
            self.fields().with_members(&member_expiries, &mut value.data(&mut Vec::new())?, |data| {
                rest.apply(data, |data| self.encode(data, author, head, path))
            })
        };
        self.out.format = format;
        written?;
        let end = walker.finish_key()?;
        // With no key before it, a trailer would attach to the neighbour.
        if keeps_trailer && self.keys > keys {
            self.out.raw(walker.reader.since(end)?)?;
        }
        Ok(())
    }

    /// Whether the output may be for KeyDB, and so holds its expiries of members as they are.
    fn keeps_trailers(&self) -> bool {
        self.options.to.is_none() && !self.options.clear_expiries && keydb::has_trailers(self.format())
    }

    /// For a value whose file has the output's format. If it is encoded anew, it may use all that it did before, so this
    /// widens the writer's format.
    fn stays_as_is(&mut self, value: &mut Encoded<'_>) -> Result<bool> {
        self.out.format = self.format().shown_by(value.layout);
        if value.layout.kind() != Kind::Stream {
            return Ok(true);
        }
        let (blocks, extra) = value.walk(&mut |_| Ok(()))?;
        self.out.format.backlen = self.format().backlen.or(blocks.backlen);
        Ok(!transcode::needs_mending(&blocks, &extra, self.format()))
    }

    fn fields(&self) -> Expiries {
        let Options { selector, drop, clear_expiries, .. } = self.options;
        if *clear_expiries {
            Expiries::Clear
        } else if selector.expired == Some(*drop) {
            Expiries::HideUpTo(selector.now)
        } else {
            Expiries::HideUnheld(selector.now, self.format())
        }
    }

    fn encode(
        &mut self,
        data: &mut Data<'_>,
        author: Author,
        head: Head<'_, Self>,
        path: &dyn Fn() -> String,
    ) -> Result<()> {
        let plan = Plan::of(data, self.format())?;
        match data {
            Data::Module(module) => self.need_module(module.id, path)?,
            Data::Json(_) => self.need_module(rejson::MODULE, path)?,
            Data::String(_) | Data::Collection(_) => {}
        }
        for loss in &plan.losses {
            self.lose(loss, path);
        }
        if plan.is_void() {
            self.warn("warning: left out collections that have no elements, or only expired ones", path);
            return Ok(());
        }
        if author == Author::Server || plan.layout == Layout::String {
            head(self, plan.layout)?;
            return plan.write(&mut self.out, data);
        }
        let mut spill = Spill::default();
        plan.write(&mut Writer::new(&mut spill, self.format(), self.out.compress), data)?;
        let size = spill.size();
        let value = transcode::locate(spill.into_source()?, plan.layout, 0)?;
        validate::whole(&value, size)?;
        head(self, plan.layout)?;
        value.reader().pass(size, &mut |piece| self.out.raw(piece))
    }
}
