//! `check`: deep validation, and whether a given server will load the file.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::hash::BuildHasher;

use super::select::Selector;
use super::server::Server;
use crate::rdb::duplicates::Duplicates;
use crate::rdb::format::op;
use crate::rdb::validate::{Findings, Validator};
use crate::rdb::{Dialect, Error, Fault, Format, Layout, Reader, Record, Result, Source, Walker, module, quoted};
use crate::snapshot::input::Input;
use crate::text::function;

/// A server has this many dbs unless `databases` is raised.
const DEFAULT_DATABASES: u32 = 16;

pub struct Verdict {
    pub format: Format,
    pub keys: u64,
    pub problems: u64,
    /// The walk could not go on past a record that is not damaged, only unknown.
    pub met_unsupported: bool,
    pub has_checksum: bool,
    pub has_commands: bool,
    /// Why the server would not load the file, each with the first key that it applies to.
    pub obstacles: BTreeMap<String, Option<String>>,
}

struct Check<'a> {
    verdict: Verdict,
    server: Option<&'a Server>,
    report: &'a mut dyn FnMut(&Error),
    validator: Validator,
    libraries: HashSet<Vec<u8>>,
}

/// `report` hears of each problem as it is found.
pub fn run(
    input: &Input,
    selector: &Selector,
    server: Option<&Server>,
    report: &mut dyn FnMut(&Error),
) -> Result<Verdict> {
    let (format, obstacles) = (input.format()?, BTreeMap::new());
    let verdict = Verdict {
        format,
        keys: 0,
        problems: 0,
        met_unsupported: false,
        has_checksum: false,
        has_commands: false,
        obstacles,
    };
    let mut check = Check { verdict, server, report, validator: Validator::default(), libraries: HashSet::new() };
    if server.is_some_and(|server| !server.loads_header(format)) {
        check.obstacle(format!("it does not read the format {format}"), None);
    }
    let mut names = Duplicates::default();
    if let Err(error) = check.walk(input, selector, &mut names) {
        check.verdict.met_unsupported = matches!(error.fault(), Fault::Unsupported(_));
        check.problem(error)?;
    }
    check.find_duplicates(input, selector, &mut names)?;
    Ok(check.verdict)
}

/// Visits the selected keys up to any damage, which the first walk has reported.
fn each_name(input: &Input, selector: &Selector, visit: &mut dyn FnMut(&Walker) -> Result<()>) -> Result<()> {
    let mut walker =
        Walker::resume(Reader::new(input.source.clone(), crate::rdb::format::HEADER_LEN as u64), input.format()?, 0);
    loop {
        match walker.advance() {
            Ok(Record::Key) if selector.accepts_current(&mut walker).unwrap_or(false) => visit(&walker)?,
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
        (self.report)(&error);
        Ok(())
    }

    fn obstacle(&mut self, why: impl Into<String>, key: Option<&[u8]>) {
        if self.server.is_some() {
            self.verdict.obstacles.entry(why.into()).or_insert_with(|| key.map(quoted));
        }
    }

    fn walk(&mut self, input: &Input, selector: &Selector, names: &mut Duplicates) -> Result<()> {
        let mut walker = input.walker()?;
        loop {
            match walker.advance()? {
                Record::Key if selector.accepts_current(&mut walker)? => {
                    names.add((walker.key.db, &walker.key.name[..]));
                    self.key(&mut walker)?;
                }
                Record::End { checksum } => {
                    self.verdict.has_checksum = checksum != 0;
                    return input.finish(&mut walker).map(|has_commands| self.verdict.has_commands = has_commands);
                }
                Record::Key => {}
                other => self.other(&mut walker, &other)?,
            }
        }
    }

    #[inline]
    fn key(&mut self, walker: &mut Walker) -> Result<()> {
        self.verdict.keys += 1;
        let findings = match self.validator.value(&mut walker.value().1) {
            Ok(findings) => findings,
            // If the value's end can be found, the walk goes on; if not, that is the one problem to report.
            Err(error) => return walker.finish_key().and_then(|_| self.problem(error.in_key(&walker.key.name))),
        };
        if let Some(stated) = findings.wrong_length {
            let why =
                format!("the stream states {stated} entries and holds {}, which Redis 8.8 refuses", findings.elements);
            self.problem(Error::damaged(why).at(walker.key.value_at).in_key(&walker.key.name))?;
        }
        self.server.map_or(Ok(()), |server| self.key_for(server, walker, &findings))
    }

    fn key_for(&mut self, server: &Server, walker: &mut Walker, findings: &Findings) -> Result<()> {
        let (head, mut value) = walker.value();
        let name = Some(&head.name[..]);
        let is_preview = matches!(head.layout, Layout::HashTtlPreGa | Layout::HashListpackTtlPreGa);
        if !server.format.holds(if is_preview { Layout::HashTtl } else { head.layout }) {
            self.obstacle(format!("it does not know the value type {}", head.layout.byte()), name);
        }
        if head.layout == Layout::Module {
            self.needs_module(server, value.rewind()?.length()?, name);
        }
        if findings.backlen.is_some_and(|form| Some(form) != server.format.backlen) {
            self.obstacle("a listpack has a back-length form that it may load, and then crashes on", name);
        }
        if head.meta.foreign.first().is_some_and(|opcode| *opcode != op::AUX) {
            self.obstacle("it does not know an opcode of Redis Enterprise or Dragonfly", name);
        }
        if has_required_key_meta(&head.meta.key_meta)? {
            self.obstacle("it needs the module whose metadata a key carries", name);
        }
        Ok(())
    }

    fn needs_module(&mut self, server: &Server, id: u64, key: Option<&[u8]>) {
        if !server.has_module(&module::name_of(id)) {
            self.obstacle(format!("it needs the module {} loaded", module::name_of(id)), key);
        }
    }

    fn other(&mut self, walker: &mut Walker, record: &Record) -> Result<()> {
        if let Record::Function { code } = record {
            let is_repeated = !self.libraries.insert(function::library_name(code).unwrap_or_default().to_vec());
            let repeated = is_repeated.then(|| "it is there twice".to_owned());
            if let Some(why) = function::parse(code).err().map(|error| error.to_string()).or(repeated) {
                self.problem(Error::damaged(format!("a function library: {why}")).at(walker.start))?;
            }
        }
        let Some(server) = self.server else { return Ok(()) };
        match record {
            Record::SelectDb(db) if *db >= DEFAULT_DATABASES => {
                self.obstacle(format!("db{db} needs `databases {}` or more", u64::from(*db) + 1), None)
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
            each_name(input, selector, &mut |walker| {
                add(hasher.hash_one((walker.key.db, &walker.key.name[..])));
                Ok(())
            })
        })?;
        let Some(suspects) = suspects else { return Ok(()) };
        let mut seen = HashMap::new();
        each_name(input, selector, &mut |Walker { key, .. }| {
            let first = suspects
                .contains((key.db, &key.name[..]))
                .then(|| *seen.entry((key.db, key.name.clone())).or_insert(key.start));
            let Some(first) = first.filter(|first| *first != key.start) else { return Ok(()) };
            let why =
                format!("a duplicate key: db{} already has it at byte {first}, and a server aborts on that", key.db);
            self.problem(Error::damaged(why).at(key.start).in_key(&key.name))
        })
    }
}

/// Whether a KEY_META record has a class that a server may not skip.
fn has_required_key_meta(record: &[u8]) -> Result<bool> {
    if record.is_empty() {
        return Ok(false);
    }
    let classes = Reader::new(Source::memory(record.to_vec()), 1).list(|reader| {
        let class = u32::from_le_bytes(reader.array()?);
        module::skip_items(reader).map(|()| class)
    })?;
    Ok(classes.iter().any(|class| class & 1 == 0))
}
