//! `check`: deep validation, and whether a given server will load the file.
//!
//! Two threads walk the whole file and share the keys to validate. The first also verifies the checksum and looks at the
//! other records; the second also collects the names, to find duplicates. Only the first reports what ends the walk.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::hash::BuildHasher;

use super::select::Selector;
use super::tally::Tally;
use crate::rdb::duplicates::Duplicates;
use crate::rdb::format::{HEADER_LEN, op};
use crate::rdb::keydb::MemberExpiries;
use crate::rdb::release::{FunctionApi, ModuleSupport, Server, StreamQuirk};
use crate::rdb::validate::{Findings, Validator};
use crate::rdb::{
    Dialect, Error, Fault, Format, KeyHead, Layout, Reader, Record, Result, Walker, key_meta, module, quoted, rejson,
};
use crate::snapshot::input::Input;
use crate::snapshot::tail::{self, Tail};
use crate::snapshot::unpack::Compression;
use crate::text::function::{self, Registry};
use crate::text::lua;
use crate::text::names::key_path;

pub struct Verdict {
    pub format: Format,
    pub keys: u64,
    pub problems: u64,
    /// The first problems, by offset.
    pub listed: Vec<Error>,
    /// The walk could not go on past a record that is not damaged, only unknown.
    pub met_unsupported: bool,
    pub has_checksum: bool,
    pub tail: Tail,
    /// Why the server would not load the file, each with the first key that it applies to.
    pub obstacles: BTreeMap<String, Option<String>>,
    /// What is no damage, and still worth knowing.
    pub warnings: Tally,
}

impl Verdict {
    fn new(format: Format) -> Self {
        Self {
            format,
            keys: 0,
            problems: 0,
            listed: Vec::new(),
            met_unsupported: false,
            has_checksum: false,
            tail: Tail::Nothing,
            obstacles: BTreeMap::new(),
            warnings: Tally::default(),
        }
    }

    /// Adds what the second thread found.
    fn merge(&mut self, other: Self) {
        self.problems += other.problems;
        self.warnings.merge(other.warnings);
        self.listed.extend(other.listed);
        self.listed.sort_by_key(Error::offset);
        for (why, key) in other.obstacles {
            self.obstacles.entry(why).or_insert(key);
        }
    }
}

/// Where a name was met.
struct Occurrences {
    first: u64,
    second: Option<u64>,
    count: u64,
}

/// Each thread validates the keys that start in every other stripe of this size.
const STRIPE: u64 = 1 << 20;
/// Further problems are only counted.
const LISTED: usize = 1000;

struct Check<'a> {
    verdict: Verdict,
    server: Option<&'a Server>,
    validator: Validator,
    libraries: HashSet<Vec<u8>>,
    functions: Registry,
}

pub fn run(input: &Input, selector: &Selector, server: Option<&Server>) -> Result<Verdict> {
    let format = input.format()?;
    let new = || Check {
        verdict: Verdict::new(format),
        server,
        validator: Validator::default(),
        libraries: HashSet::new(),
        functions: Registry::default(),
    };
    let mut check = new();
    let mut second = new();
    if server.is_some_and(|server| !server.release.loads_header(format)) {
        check.obstacle(format!("it does not read the format {format}"), None);
    }
    match (server, input.compression) {
        (None, _) | (_, Compression::None) => {}
        (Some(server), Compression::Envelope(_)) if server.release.loads_envelope => {}
        (_, Compression::Envelope(_)) => check.obstacle("it does not read Valkey's compressed envelope", None),
        (_, other) => {
            let what = format!("warning: no server reads {} data, so unpack the file first", other.name());
            check.verdict.warnings.add(what, || None);
        }
    }
    let mut names = Duplicates::default();
    let (walked, helped) = std::thread::scope(|scope| {
        let helper = scope.spawn(|| second.odd_stripes(input, selector, &mut names));
        let walked = check.walk(input, selector);
        (walked, helper.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    });
    helped?;
    if let Err(error) = walked {
        check.verdict.met_unsupported = matches!(error.fault(), Fault::Unsupported(_));
        check.problem(error)?;
    }
    check.find_duplicates(input, selector, &mut names)?;
    check.verdict.merge(second.verdict);
    Ok(check.verdict)
}

fn is_in_odd_stripe(walker: &Walker) -> bool {
    walker.start / STRIPE % 2 == 1
}

/// Visits the selected keys up to any damage, which the first walk has reported.
fn each_name(input: &Input, selector: &Selector, mut visit: impl FnMut(&mut Walker) -> Result<()>) -> Result<()> {
    let mut walker = Walker::resume(Reader::new(input.source.clone(), HEADER_LEN as u64), input.format()?, 0);
    loop {
        match walker.advance() {
            Ok(Record::Key) if selector.accepts_current(&mut walker).unwrap_or(false) => visit(&mut walker)?,
            Ok(Record::End { .. }) | Err(_) => return Ok(()),
            Ok(_) => {}
        }
    }
}

impl Check<'_> {
    fn problem(&mut self, error: Error) -> Result<()> {
        if error.io().is_some() {
            return Err(error);
        }
        self.verdict.problems += 1;
        if self.verdict.listed.len() < LISTED {
            self.verdict.listed.push(error);
        }
        Ok(())
    }

    fn obstacle(&mut self, why: impl Into<String>, key: Option<&[u8]>) {
        if self.server.is_some() {
            self.verdict.obstacles.entry(why.into()).or_insert_with(|| key.map(quoted));
        }
    }

    /// Also collects the names. Damage that ends the walk is left for the other thread to report.
    fn odd_stripes(&mut self, input: &Input, selector: &Selector, names: &mut Duplicates) -> Result<()> {
        let walked = each_name(input, selector, |walker| {
            names.add((walker.key.db, &walker.key.name[..]));
            if is_in_odd_stripe(walker) {
                self.key(walker)?;
            }
            Ok(())
        });
        match walked {
            Err(error) if error.io().is_some() => Err(error),
            _ => Ok(()),
        }
    }

    fn walk(&mut self, input: &Input, selector: &Selector) -> Result<()> {
        let mut walker = input.walker()?;
        loop {
            match walker.advance()? {
                Record::Key if selector.accepts_current(&mut walker)? => {
                    self.verdict.keys += 1;
                    if !is_in_odd_stripe(&walker) {
                        self.key(&mut walker)?;
                    }
                }
                Record::End { checksum } => {
                    self.verdict.has_checksum = checksum != 0;
                    self.verdict.tail = input.finish(&mut walker)?;
                    if let Tail::Dump { at } = self.verdict.tail {
                        self.problem(
                            Error::damaged(format!("{}, and no server loads it", tail::second_dump(at))).at(at),
                        )?;
                    }
                    return Ok(());
                }
                Record::Key => {}
                other => self.other(&mut walker, &other)?,
            }
        }
    }

    #[inline]
    fn key(&mut self, walker: &mut Walker) -> Result<()> {
        let findings = match self.validator.value(&mut walker.value().1) {
            Ok(findings) => findings,
            // If the value's end can be found, the walk goes on; if not, that is the one problem to report.
            Err(error) => {
                walker.finish_key()?;
                return self.problem(error.in_key(&walker.key.name));
            }
        };
        if let Some(stated) = findings.wrong_length {
            let why =
                format!("the stream states {stated} entries and holds {}, which Redis 8.8 refuses", findings.elements);
            self.problem(Error::damaged(why).at(walker.key.value_at).in_key(&walker.key.name))?;
        }
        if findings.deleted > 0 {
            self.warn(
                "deleted stream entries remain in the file; `rdbfs convert` writes one without them",
                &walker.key,
            );
        }
        for quirk in &findings.quirks {
            self.quirk(*quirk, &walker.key)?;
        }
        if let Some(server) = self.server {
            self.key_for(server, walker, &findings)?;
        }
        Ok(())
    }

    fn warn(&mut self, what: &str, key: &KeyHead) {
        self.verdict.warnings.add(format!("warning: {what}"), || Some(key_path(key.db, &key.name)));
    }

    /// It counts as damage only in a file that its own server refuses.
    fn quirk(&mut self, quirk: StreamQuirk, key: &KeyHead) -> Result<()> {
        let what = quirk.describe();
        match (self.server, self.verdict.format.release) {
            (Some(server), _) if server.release.refuses.contains(&quirk) => self.obstacle(what, Some(&key.name)),
            (None, Some(own)) if own.refuses.contains(&quirk) => {
                let why = format!("{what}, which {own} refuses; `rdbfs convert` mends it");
                self.problem(Error::damaged(why).at(key.value_at).in_key(&key.name))?;
            }
            _ => self.warn(&format!("{what}, which some releases refuse"), key),
        }
        Ok(())
    }

    fn key_for(&mut self, server: &Server, walker: &mut Walker, findings: &Findings) -> Result<()> {
        let format = walker.format;
        let (head, mut value) = walker.value();
        if !MemberExpiries::of(&mut value, format)?.is_empty() {
            self.warn(
                &format!("{server} ignores KeyDB's expiries of members, so those members would stay for ever"),
                head,
            );
        }
        let name = Some(&head.name[..]);
        if !server.release.loads_layout(head.layout) {
            self.obstacle(format!("it does not know the value type {}", head.layout.byte()), name);
        }
        if head.layout == Layout::Module {
            self.needs_module(server, value.rewind()?.length()?, name);
        }
        if findings.backlen.is_some_and(|form| Some(form) != server.format.backlen) {
            self.obstacle("a long string is stored in the listpack form of other releases, and it would crash on reading that key", name);
        }
        if head.meta.foreign.first().is_some_and(|opcode| *opcode != op::AUX) {
            self.obstacle("it does not know an opcode of Redis Enterprise or Dragonfly", name);
        }
        for class in key_meta::required_classes(&head.meta.key_meta)? {
            self.obstacle(format!("it needs the module whose metadata class is {class}"), name);
        }
        Ok(())
    }

    fn needs_module(&mut self, server: &Server, id: u64, key: Option<&[u8]>) {
        let module = module::name_of(id);
        match server.release.module_support(id) {
            ModuleSupport::BuiltIn => {}
            ModuleSupport::Separate => self.obstacle(format!("it needs the module {module} loaded"), key),
            ModuleSupport::Never => self.obstacle(format!("it does not have the type {module}"), key),
        }
        let encoding = module::encver_of(id);
        if rejson::is_json(id) && !server.release.json_encodings.contains(&encoding) {
            self.obstacle(format!("its JSON module does not read the encoding {encoding}"), key);
        }
    }

    /// A library that only the named server cannot load is an obstacle, and no damage.
    fn library(&mut self, code: &[u8], at: u64) -> Result<()> {
        let name = function::library_name(code).unwrap_or_default();
        let about = |error: &Error| format!("the function library {}: {error}", quoted(&name));
        let load_as_written = || match self.verdict.format.release {
            Some(own) if own.functions != FunctionApi::None => function::load(code, own),
            _ => function::load_anywhere(code),
        };
        let mut obstacle = None;
        let loaded = match self.server {
            Some(server) if server.release.functions == FunctionApi::None => {
                obstacle = Some("it has no functions".to_owned());
                load_as_written()
            }
            Some(server) => function::load(code, server.release).or_else(|error| {
                obstacle = Some(about(&error));
                load_as_written()
            }),
            None => load_as_written(),
        };
        let is_repeated = !self.libraries.insert(name.clone());
        let added = match loaded {
            Ok(_) if is_repeated => Err(Error::damaged("it is there twice")),
            Ok(loaded) => self.functions.add(&loaded),
            Err(error) => Err(error),
        };
        match (added, obstacle) {
            (Err(error), _) => self.problem(Error::damaged(about(&error)).at(at))?,
            (Ok(()), Some(why)) => self.obstacle(why, None),
            (Ok(()), None) => {}
        }
        Ok(())
    }

    fn other(&mut self, walker: &mut Walker, record: &Record) -> Result<()> {
        if let Record::Function { code } = record {
            self.library(code, walker.start)?;
        }
        let judge = self.server.map_or(self.verdict.format.server(), |server| server.release);
        if let Record::Script { code } = record
            && judge.loads_scripts
            && let Err(why) = lua::compile_script(code)
        {
            self.problem(Error::damaged(format!("a cached script: {why}")).at(walker.start))?;
        }
        let Some(server) = self.server else { return Ok(()) };
        match record {
            Record::SelectDb(db) => {
                if let Some(why) = server.lacks_db(*db) {
                    self.obstacle(why, None);
                }
            }
            Record::ModuleAux(aux) => self.needs_module(server, aux.id, None),
            Record::PreviewFunction => self.obstacle("it does not load functions from a Redis 7.0 preview", None),
            Record::SlotImport => {
                self.obstacle("the file records a slot migration, which only cluster mode loads", None)
            }
            Record::SlotHint
                if walker.reader.since(walker.start)?.first() != Some(&op::SLOT_INFO)
                    || server.format.dialect == Dialect::Valkey =>
            {
                self.obstacle("it does not know the file's slot records", None);
            }
            _ => {}
        }
        Ok(())
    }

    fn find_duplicates(&mut self, input: &Input, selector: &Selector, names: &mut Duplicates) -> Result<()> {
        let hasher = names.hasher();
        let suspects = names.suspects(|add| {
            each_name(input, selector, |walker| {
                add(hasher.hash_one((walker.key.db, &walker.key.name[..])));
                Ok(())
            })
        })?;
        let Some(suspects) = suspects else { return Ok(()) };
        let mut places = HashMap::new();
        each_name(input, selector, |Walker { key, .. }| {
            if suspects.contains((key.db, &key.name[..])) {
                let new = Occurrences { first: key.start, second: None, count: 0 };
                let met = places.entry((key.db, key.name.clone())).or_insert(new);
                met.count += 1;
                if met.count == 2 {
                    met.second = Some(key.start);
                }
            }
            Ok(())
        })?;
        for ((db, name), Occurrences { first, second, count }) in places {
            // A name that was met once only shared a hash with another.
            let Some(second) = second else { continue };
            let why = format!(
                "a duplicate key: db{db} has it {count} times, first at byte {first}, and a server aborts on that"
            );
            self.problem(Error::damaged(why).at(second).in_key(&name))?;
        }
        Ok(())
    }
}
