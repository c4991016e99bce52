//! The records of all inputs, RDB or JSONL, after selecting and renaming. They form one stream that can be read
//! repeatedly.

use std::cell::Cell;
use std::path::PathBuf;

use super::options::ConvertOptions;
use super::salvage::IntactRange;
use crate::dataset::Dataset;
use crate::dataset::lifetime::Lifetime;
use crate::dataset::scan::{self, Piece, RunKeys, RunOutput};
use crate::dataset::select::{Scope, Selector};
use crate::gaps::Gaps;
use crate::rdb::{Error, Format, Kind, Meta, Reader, Record, Result, Walker};
use crate::source::input::Input;
use crate::text::json_parser::JsonParser;
use crate::text::names::key_path;
use crate::text::scalar::BOM;
use crate::text::{function, java_names, json_in};

/// One input of a conversion.
pub(crate) struct ConvertSource {
    pub(crate) path: PathBuf,
    pub(crate) contents: SourceContents,
}

pub(crate) enum SourceContents {
    Dataset(Dataset),
    /// A damaged dump, and the byte ranges in it that hold intact records.
    Salvaged {
        input: Input,
        format: Format,
        ranges: Vec<IntactRange>,
    },
    /// A JSONL file. `is_checked` is set once a pass has test-loaded its function libraries, so that later passes skip
    /// that.
    Jsonl {
        input: Input,
        is_checked: Cell<bool>,
    },
}

impl ConvertSource {
    /// Returns the files that the user has named.
    pub(crate) fn files(&self) -> &[Input] {
        match &self.contents {
            SourceContents::Dataset(dataset) => dataset.files(),
            SourceContents::Salvaged { input, .. } | SourceContents::Jsonl { input, .. } => std::slice::from_ref(input),
        }
    }

    /// Returns the format of each dump in this input.
    pub(crate) fn formats(&self) -> Result<Vec<Format>> {
        match &self.contents {
            SourceContents::Dataset(dataset) => dataset.formats(),
            SourceContents::Salvaged { format, .. } => Ok(vec![*format]),
            SourceContents::Jsonl { .. } => Ok(Vec::new()),
        }
    }

    pub(crate) fn is_jsonl(input: &Input) -> Result<bool> {
        let start = input.start()?;
        let text = start.strip_prefix(BOM).unwrap_or(&start).trim_ascii_start();
        Ok(matches!(text, [b'{' | b'[', ..] | [0xff, 0xfe, ..] | [0xfe, 0xff, ..]))
    }

    /// Whether an input holds nothing but white space.
    pub(crate) fn is_blank(input: &Input) -> Result<bool> {
        let start = input.start()?;
        let starts_blank = start.strip_prefix(BOM).unwrap_or(&start).trim_ascii_start().is_empty();
        Ok(starts_blank && JsonParser::new(input.source.clone())?.peek()?.is_none())
    }
}

/// An error, with the path of the input that caused it, if an input did.
pub(crate) struct ConvertError {
    pub(crate) input: Option<PathBuf>,
    pub(crate) error: Error,
}

impl<E: Into<Error>> From<E> for ConvertError {
    fn from(error: E) -> Self {
        Self { input: None, error: error.into() }
    }
}

pub(crate) enum UnreadValue<'a> {
    Rdb(&'a mut Walker),
    Json(&'a json_in::JsonKey, &'a mut JsonParser),
}

/// Identifies a key by the number of its input, the number of its shard, and its offset. In JSONL, the record's number
/// stands in for the offset.
pub(crate) type KeyPlace = (usize, usize, u64);

pub(crate) struct SelectedKey<'a> {
    pub(crate) place: KeyPlace,
    pub(crate) db: u32,
    pub(crate) name: &'a [u8],
    pub(crate) kind: Kind,
    pub(crate) meta: Meta,
    /// Whether the key had module metadata that was removed at the user's request.
    pub(crate) is_stripped: bool,
    pub(crate) value: UnreadValue<'a>,
}

pub(crate) enum PassItem<'a> {
    Key(SelectedKey<'a>),
    /// The path of a selected key that is left out because the user asked to strip module data.
    Stripped(String),
}

type ItemWork<'w, F> = &'w (dyn Fn(PassItem<'_>, &mut RunOutput<'_>, &mut F) -> Result<()> + Sync);
type CollectPieces<'c, F> = &'c mut (dyn FnMut(Piece<'_, F>) -> Result<()> + Send);

impl ConvertOptions {
    pub(super) fn renamed(&self, name: &[u8]) -> Option<Vec<u8>> {
        let renamed =
            |name: &[u8]| self.renames.iter().find_map(|(old, new)| Some([new, name.strip_prefix(&old[..])?].concat()));
        // A pattern selects a serialised name by its text, so a prefix has to apply to that too.
        let of_text = java_names::text_of(name).and_then(|text| renamed(&text));
        of_text.map(|text| java_names::with_text(name, text)).or_else(|| renamed(name))
    }

    fn moved(&self, db: u32) -> u32 {
        self.moves.iter().find(|(from, _)| *from == db).map_or(db, |(_, to)| *to)
    }

    #[inline]
    fn keeps(&self, is_selected: bool) -> bool {
        if is_selected {
            self.has_selected.raise();
        }
        is_selected != self.drop
    }

    /// Stores in `name` the name that the key will have in the output.
    #[inline]
    fn new_name(&self, given: &[u8], name: &mut Vec<u8>) {
        match self.renamed(given) {
            Some(renamed) => {
                self.has_renamed.raise();
                *name = renamed;
            }
            None => given.clone_into(name),
        }
    }

    /// Applies the options that clear a key's expiry or strip its module data.
    #[inline]
    fn item<'a>(&self, mut key: SelectedKey<'a>) -> PassItem<'a> {
        if self.strip_modules && matches!(key.kind, Kind::Module | Kind::Json) {
            return PassItem::Stripped(key_path(key.db, key.name));
        }
        if self.clear_expiries {
            key.meta.expires = None;
        }
        if self.strip_modules && !key.meta.key_meta.is_empty() {
            key.meta.key_meta.clear();
            key.is_stripped = true;
        }
        PassItem::Key(key)
    }
}

/// Makes the first pass over every input, and returns their gaps.
pub(crate) fn scan<F: Default + Send>(
    sources: &[ConvertSource],
    options: &ConvertOptions,
    work: ItemWork<'_, F>,
    collect: CollectPieces<'_, F>,
) -> std::result::Result<Gaps, ConvertError> {
    let mut gaps = Gaps::default();
    for (number, source) in sources.iter().enumerate() {
        let path = (sources.len() > 1).then(|| source.path.as_path().into());
        gaps.merge(Pass { number, options, work, is_first: true }.over(source, collect)?.about(path.as_ref()));
    }
    Ok(gaps)
}

/// Makes a later pass over every input.
pub(crate) fn each<F: Default + Send>(
    sources: &[ConvertSource],
    options: &ConvertOptions,
    work: ItemWork<'_, F>,
    collect: CollectPieces<'_, F>,
) -> std::result::Result<(), ConvertError> {
    for (number, source) in sources.iter().enumerate() {
        let _none = Pass { number, options, work, is_first: false }.over(source, collect)?;
    }
    Ok(())
}

/// The pass over one input.
struct Pass<'a, F> {
    number: usize,
    options: &'a ConvertOptions,
    work: ItemWork<'a, F>,
    /// Only the first pass looks for gaps.
    is_first: bool,
}

impl<F: Default + Send> Pass<'_, F> {
    fn over(&self, source: &ConvertSource, collect: CollectPieces<'_, F>) -> std::result::Result<Gaps, ConvertError> {
        let passed = match &source.contents {
            SourceContents::Dataset(dataset) => self.over_dataset(dataset, collect),
            SourceContents::Salvaged { input, format, ranges } => {
                self.over_intact_ranges(input, *format, ranges, collect).map(|()| Gaps::default())
            }
            SourceContents::Jsonl { input, is_checked } => {
                self.over_json(input, is_checked, collect).map(|()| Gaps::default())
            }
        };
        passed.map_err(|error| ConvertError { input: Some(source.path.clone()), error })
    }

    #[inline]
    fn stored_key(
        &self,
        walker: &mut Walker,
        shard: usize,
        name: &mut Vec<u8>,
        out: &mut RunOutput<'_>,
        found: &mut F,
    ) -> Result<()> {
        if !self.options.keeps(self.options.selector.accepts_current(walker)?) {
            return Ok(());
        }
        let (head, mut value) = walker.value();
        let kind = value.exact_kind()?;
        self.options.new_name(&head.name, name);
        let (place, db, meta) = ((self.number, shard, head.start), self.options.moved(head.db), head.meta.clone());
        let key = SelectedKey { place, db, name, kind, meta, is_stripped: false, value: UnreadValue::Rdb(walker) };
        (self.work)(self.options.item(key), out, found)
    }

    fn over_dataset(&self, dataset: &Dataset, collect: CollectPieces<'_, F>) -> Result<Gaps> {
        let work = |keys: RunKeys<'_>, out: &mut RunOutput<'_>, found: &mut F| {
            let (mut name, shard) = (Vec::new(), keys.file_number());
            keys.each(|walker| self.stored_key(walker, shard, &mut name, out, found))
        };
        let collect = |piece: Piece<'_, F>| match piece {
            Piece::Output(db, bytes) => collect(Piece::Output(self.options.moved(db), bytes)),
            piece => collect(piece),
        };
        let scope = Scope { is_inverted: self.options.drop, has_records: true, ..Scope::keys(&self.options.selector) };
        if self.is_first {
            dataset.for_pass().scan(scope, work, collect)
        } else {
            dataset.rescan(scope, work, collect).map(|()| Gaps::default())
        }
    }

    fn over_intact_ranges(
        &self,
        input: &Input,
        format: Format,
        ranges: &[IntactRange],
        collect: CollectPieces<'_, F>,
    ) -> Result<()> {
        let mut name = Vec::new();
        for intact_range in ranges {
            let mut walker =
                Walker::resume(Reader::new(input.source.clone(), intact_range.range.start), format, intact_range.db);
            while walker.reader.offset() < intact_range.range.end {
                match walker.advance()? {
                    Record::Key => {
                        let db = self.options.moved(walker.key.db);
                        scan::run_here(
                            db,
                            |out, found| self.stored_key(&mut walker, 0, &mut name, out, found),
                            collect,
                        )
                        .map_err(|error| error.in_key(&walker.key.name))?;
                        walker.finish_key()?;
                    }
                    record => collect(Piece::Record(walker.start, record))?,
                }
            }
        }
        Ok(())
    }

    fn over_json(&self, input: &Input, is_checked: &Cell<bool>, collect: CollectPieces<'_, F>) -> Result<()> {
        let mut parser = JsonParser::new(input.source.clone())?;
        let mut number = 0;
        while let Some(first) = parser.peek()? {
            if first == b'[' {
                return Err(
                    parser.bad("this is an array of records; give them one after another, as `jq -c '.[]'` does")
                );
            }
            number += 1;
            let line = parser.line;
            match json_in::record(&mut parser)? {
                json_in::JsonRecord::Function(code) => {
                    if !is_checked.get() {
                        let invalid = |error| Error::invalid(format!("a function library: {error}")).on_line(line);
                        function::load_anywhere(&code).map_err(invalid)?;
                    }
                    collect(Piece::Record(number, Record::Function { code }))?;
                }
                json_in::JsonRecord::ModuleAux(aux) => collect(Piece::Record(number, Record::ModuleAux(aux)))?,
                json_in::JsonRecord::Key(key) => self.json_key(&key, number, &mut parser, collect)?,
            }
        }
        is_checked.set(true);
        Ok(())
    }

    fn json_key(
        &self,
        key: &json_in::JsonKey,
        number: u64,
        parser: &mut JsonParser,
        collect: CollectPieces<'_, F>,
    ) -> Result<()> {
        let Some(given) = &key.name else {
            return Err(Error::invalid("the field \"key\" is missing").on_line(key.line));
        };
        let selector @ Selector { bounds, .. } = &self.options.selector;
        let is_selected = selector.accepts_name_and_kind(key.db, given, key.kind)
            && selector.accepts_expiry(|| key.with_data(parser, |data| Lifetime::of_data(&key.meta, data)))?
            && (bounds.is_open() || key.with_data(parser, |data| bounds.hold_decoded(given, &key.meta, data))?);
        if !self.options.keeps(is_selected) {
            return Ok(());
        }
        let mut name = Vec::new();
        self.options.new_name(given, &mut name);
        let db = self.options.moved(key.db);
        let item = self.options.item(SelectedKey {
            place: (self.number, 0, number),
            db,
            name: &name,
            kind: key.kind,
            meta: key.meta.clone(),
            is_stripped: false,
            value: UnreadValue::Json(key, parser),
        });
        scan::run_here(db, |out, found| (self.work)(item, out, found), collect).map_err(|error| error.in_key(given))
    }
}
