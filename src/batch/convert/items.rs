//! The records of every input, RDB or JSONL, selected and renamed, as one stream that can be walked again.
//!
//! Every walk gives the same keys in the same order, so a key's number in one pass identifies it in the next.

use std::cell::Cell;
use std::path::PathBuf;

use super::salvage::Segment;
use super::{Failed, Options};
use crate::rdb::{Error, Fault, Format, Kind, Meta, Reader, Record, Result, Walker};
use crate::snapshot::input::Input;
use crate::snapshot::tail::Tail;
use crate::text::json_parser::Parser;
use crate::text::names::key_path;
use crate::text::scalar::BOM;
use crate::text::{function, json_in};

pub struct Origin {
    pub path: PathBuf,
    pub input: Input,
    /// `None` for JSONL.
    pub format: Option<Format>,
    /// The parts of a damaged file that were salvaged.
    pub segments: Option<Vec<Segment>>,
    /// A walk has run the libraries in its JSONL, which later ones need not do again.
    is_checked: Cell<bool>,
}

impl Origin {
    /// `assumed` is the format of a file whose header may be destroyed.
    pub fn new(path: PathBuf, input: Input, assumed: Option<Format>) -> Result<Self> {
        let start = input.start()?;
        let is_json = matches!(
            start.strip_prefix(BOM).unwrap_or(&start).trim_ascii_start(),
            [b'{' | b'[', ..] | [0xff, 0xfe, ..] | [0xfe, 0xff, ..]
        );
        let format = if is_json {
            None
        } else {
            match (input.format(), assumed) {
                (Err(error), Some(assumed)) if matches!(error.fault(), Fault::Foreign(_)) => Some(assumed),
                (stated, _) => Some(stated?),
            }
        };
        Ok(Self { format, ..Self::of_jsonl(path, input) })
    }

    pub fn of_jsonl(path: PathBuf, input: Input) -> Self {
        Self { path, input, format: None, segments: None, is_checked: Cell::new(false) }
    }

    /// Whether an input holds nothing but white space.
    pub fn is_blank(input: &Input) -> Result<bool> {
        let start = input.start()?;
        let starts_blank = start.strip_prefix(BOM).unwrap_or(&start).trim_ascii_start().is_empty();
        Ok(starts_blank && Parser::new(input.source.clone())?.peek()?.is_none())
    }
}

pub enum Source<'a> {
    Rdb(&'a mut Walker),
    Json(&'a json_in::Key, &'a mut Parser),
}

pub struct Key<'a> {
    pub db: u32,
    pub name: Vec<u8>,
    pub kind: Kind,
    pub meta: Meta,
    /// `--strip-modules` has taken its metadata.
    pub is_stripped: bool,
    pub source: Source<'a>,
}

pub enum Item<'a> {
    Key(Key<'a>),
    /// The path of a selected key that `--strip-modules` leaves out.
    Stripped(String),
    Other(Record),
    Tail(Tail),
}

type Visit<'v> = &'v mut dyn FnMut(Item<'_>) -> Result<()>;

impl Options {
    pub(super) fn renamed(&self, name: &[u8]) -> Option<Vec<u8>> {
        self.renames.iter().find_map(|(old, new)| Some([new, name.strip_prefix(&old[..])?].concat()))
    }

    /// The key's new db and name, unless it is left out.
    fn place(&self, db: u32, name: &[u8], kind: Kind, expires: Option<i64>) -> Option<(u32, Vec<u8>)> {
        let is_selected = self.selector.accepts(db, name, kind, expires);
        if is_selected {
            self.has_selected.set(true);
        }
        if is_selected == self.drop {
            return None;
        }
        let renamed = self.renamed(name);
        if renamed.is_some() {
            self.has_renamed.set(true);
        }
        let db = self.moves.iter().find(|(from, _)| *from == db).map_or(db, |(_, to)| *to);
        Some((db, renamed.unwrap_or_else(|| name.to_vec())))
    }

    /// Applies what changes a key apart from its place.
    fn item<'a>(&self, mut key: Key<'a>) -> Item<'a> {
        if self.strip_modules && matches!(key.kind, Kind::Module | Kind::Json) {
            return Item::Stripped(key_path(key.db, &key.name));
        }
        if self.clear_expiries {
            key.meta.expires = None;
        }
        if self.strip_modules && !key.meta.key_meta.is_empty() {
            key.meta.key_meta.clear();
            key.is_stripped = true;
        }
        Item::Key(key)
    }
}

pub fn each(origins: &[Origin], options: &Options, visit: Visit<'_>) -> std::result::Result<(), Failed> {
    for origin in origins {
        let walked = match (origin.format, &origin.segments) {
            (None, _) => each_json(origin, options, visit),
            (Some(_), None) => each_rdb(origin, options, visit),
            (Some(format), Some(segments)) => each_salvaged(origin, format, segments, options, visit),
        };
        walked.map_err(|error| Failed { input: Some(origin.path.clone()), error })?;
    }
    Ok(())
}

fn each_salvaged(
    origin: &Origin,
    format: Format,
    segments: &[Segment],
    options: &Options,
    visit: Visit<'_>,
) -> Result<()> {
    for segment in segments {
        let reader = Reader::new(origin.input.source.clone(), segment.range.start);
        let mut walker = Walker::resume(reader, format, segment.db);
        while walker.reader.offset() < segment.range.end {
            let record = walker.advance()?;
            rdb_item(&mut walker, record, options, visit)?;
        }
    }
    Ok(())
}

fn rdb_item(walker: &mut Walker, record: Record, options: &Options, visit: Visit<'_>) -> Result<()> {
    if !matches!(record, Record::Key) {
        return visit(Item::Other(record));
    }
    let (head, mut value) = walker.value();
    let kind = value.exact_kind()?;
    if let Some((db, name)) = options.place(head.db, &head.name, kind, head.meta.expires) {
        let meta = head.meta.clone();
        visit(options.item(Key { db, name, kind, meta, is_stripped: false, source: Source::Rdb(walker) }))
            .map_err(|error| error.in_key(&walker.key.name))?;
    }
    walker.finish_key()?;
    Ok(())
}

fn each_rdb(origin: &Origin, options: &Options, visit: Visit<'_>) -> Result<()> {
    let mut walker = origin.input.walker()?;
    loop {
        match walker.advance()? {
            Record::End { .. } => return visit(Item::Tail(origin.input.finish(&mut walker)?)),
            record => rdb_item(&mut walker, record, options, visit)?,
        }
    }
}

fn each_json(origin: &Origin, options: &Options, visit: Visit<'_>) -> Result<()> {
    let mut parser = Parser::new(origin.input.source.clone())?;
    while let Some(first) = parser.peek()? {
        if first == b'[' {
            return Err(parser.bad("this is an array of records; give them one after another, as `jq -c '.[]'` does"));
        }
        let line = parser.line;
        match json_in::record(&mut parser)? {
            json_in::Record::Function(code) => {
                if !origin.is_checked.get() {
                    let invalid = |error| Error::invalid(format!("a function library: {error}")).on_line(line);
                    function::load_anywhere(&code).map_err(invalid)?;
                }
                visit(Item::Other(Record::Function { code }))?;
            }
            json_in::Record::ModuleAux(aux) => visit(Item::Other(Record::ModuleAux(aux)))?,
            json_in::Record::Key(key) => json_key(&key, &mut parser, options, visit)?,
        }
    }
    origin.is_checked.set(true);
    Ok(())
}

fn json_key(key: &json_in::Key, parser: &mut Parser, options: &Options, visit: Visit<'_>) -> Result<()> {
    let Some(given) = &key.name else {
        return Err(Error::invalid("the field \"key\" is missing").on_line(key.line));
    };
    let Some((db, name)) = options.place(key.db, given, key.kind, key.meta.expires) else { return Ok(()) };
    let item =
        Key { db, name, kind: key.kind, meta: key.meta.clone(), is_stripped: false, source: Source::Json(key, parser) };
    visit(options.item(item)).map_err(|error| error.in_key(given))
}
