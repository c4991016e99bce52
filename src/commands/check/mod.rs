//! `check`: deep validation, and whether a given server will load the file.
//!
//! Each run of keys gets a verdict of its own. The other records and the hashes of all names are checked as they come.

pub(crate) mod backup;
pub(crate) mod findings;
mod keys;
mod records;

use std::collections::{BTreeMap, HashMap, HashSet};
use std::hash::BuildHasher;

use crate::advice::Advice;
use crate::dataset::Dataset;
use crate::dataset::scan::{Piece, RunKeys, RunOutput};
use crate::dataset::select::{Scope, Selector};
use crate::gaps::{Gap, Gaps};
use crate::rdb::duplicates::Duplicates;
use crate::rdb::format::HEADER_LEN;
use crate::rdb::release::ModuleSupport;
use crate::rdb::server::Server;
use crate::rdb::validate::Validator;
use crate::rdb::{Error, Fault, Format, Reader, Record, Result, Walker, module_id, quoted, rejson};
use crate::source::compression::Compression;
use crate::source::input::Input;
use crate::source::tail;
use crate::tally::Tally;
use crate::text::function::Registry;
use findings::{LoadObstacle, Oddity};

pub struct CheckResult {
    pub(crate) format: Format,
    pub(crate) keys: u64,
    pub problems: u64,
    /// The first problems, by offset.
    pub listed: Vec<Error>,
    /// Whether the walk stopped at a record that is not damaged, but of a kind that rdbfs does not know.
    pub(crate) met_unsupported: bool,
    pub(crate) has_checksum: bool,
    /// Whether the file is compressed with gzip or zstd, which no server reads.
    pub(crate) needs_unpacking: bool,
    /// What follows the dump. A second dump is not here, because it counts as a problem.
    pub(crate) tail: Gaps,
    /// Why the server would not load the file, each with the first key that it applies to.
    pub(crate) obstacles: BTreeMap<LoadObstacle, Option<String>>,
    pub(crate) warnings: Tally<Oddity>,
}

impl CheckResult {
    fn new(format: Format) -> Self {
        Self {
            format,
            keys: 0,
            problems: 0,
            listed: Vec::new(),
            met_unsupported: false,
            has_checksum: false,
            needs_unpacking: false,
            tail: Gaps::default(),
            obstacles: BTreeMap::new(),
            warnings: Tally::default(),
        }
    }

    /// Adds what was found further on in the file.
    fn merge(&mut self, other: Self) {
        self.keys += other.keys;
        self.problems += other.problems;
        self.warnings.merge(other.warnings);
        let room = LISTED.saturating_sub(self.listed.len());
        self.listed.extend(other.listed.into_iter().take(room));
        for (why, key) in other.obstacles {
            self.obstacles.entry(why).or_insert(key);
        }
    }
}

/// The offsets at which a key name occurs, and how often it does.
struct NamePlaces {
    first: u64,
    second: Option<u64>,
    count: u64,
}

/// This many problems are listed. Further ones are only counted.
const LISTED: usize = 1000;

struct Check<'a> {
    verdict: CheckResult,
    server: Option<&'a Server>,
    validator: Validator,
    libraries: HashSet<Vec<u8>>,
    functions: Registry,
}

#[derive(Default)]
struct CheckedRun {
    verdict: Option<CheckResult>,
    name_hashes: Vec<u64>,
}

pub fn run(input: &Input, selector: &Selector, server: Option<&Server>) -> Result<CheckResult> {
    let format = input.format()?;
    let new = || Check {
        verdict: CheckResult::new(format),
        server,
        validator: Validator::default(),
        libraries: HashSet::new(),
        functions: Registry::default(),
    };
    let mut check = new();
    if server.is_some_and(|server| !server.release.loads_header(format)) {
        check.obstacle(LoadObstacle::Format(format.to_string()), None);
    }
    match (server, input.compression) {
        (None, _) | (_, Compression::None) => {}
        (Some(server), Compression::Envelope(_)) if server.release.loads_envelope => {}
        (_, Compression::Envelope(_)) => check.obstacle(LoadObstacle::Envelope, None),
        _ => check.verdict.needs_unpacking = true,
    }
    let mut names = Duplicates::default();
    let hasher = names.hasher();
    let work = |keys: RunKeys<'_>, _: &mut RunOutput<'_>, run: &mut CheckedRun| {
        let mut check = new();
        let checked = keys.selected(|walker| {
            run.name_hashes.push(hasher.hash_one((walker.key.db, &walker.key.name[..])));
            check.verdict.keys += 1;
            check.key(walker)
        });
        run.verdict = Some(check.verdict);
        checked
    };
    let pass = input.for_pass();
    let scope = Scope { reads_all: true, has_records: true, ..Scope::keys(selector) };
    let walked = Dataset::of_dump(pass.clone()).scan(scope, work, |piece| {
        match piece {
            Piece::Record(at, record) => check.other(&pass.source, at, &record)?,
            Piece::Found(CheckedRun { verdict: Some(verdict), name_hashes }) => {
                check.verdict.merge(verdict);
                names.add_hashes(&name_hashes);
            }
            Piece::Found(_) | Piece::Output(..) => {}
        }
        Ok(())
    });
    match walked {
        Ok(gaps) => check.tail(gaps)?,
        Err(error) => {
            let error = error.in_file(None);
            check.verdict.met_unsupported = matches!(error.fault(), Fault::Unsupported(_));
            check.problem(error)?;
        }
    }
    check.find_duplicates(input, selector, &mut names)?;
    check.verdict.listed.sort_by_key(Error::offset);
    Ok(check.verdict)
}

/// Visits the selected keys up to any damage, which the first walk has reported.
fn each_name(input: &Input, selector: &Selector, mut visit: impl FnMut(&mut Walker) -> Result<()>) -> Result<()> {
    let input = input.for_pass();
    let mut walker = Walker::resume(Reader::new(input.source.clone(), HEADER_LEN as u64), input.format()?, 0);
    loop {
        match walker.advance() {
            Ok(Record::Key) if selector.accepts_current(&mut walker).unwrap_or(false) => visit(&mut walker)?,
            Err(error) if error.io().is_some() => return Err(error),
            Ok(Record::End { .. }) | Err(_) => return Ok(()),
            Ok(_) => {}
        }
        input.release(walker.start);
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

    fn obstacle(&mut self, why: LoadObstacle, key: Option<&[u8]>) {
        if self.server.is_some() {
            self.verdict.obstacles.entry(why).or_insert_with(|| key.map(|key| format!("key {}", quoted(key))));
        }
    }

    fn tail(&mut self, mut gaps: Gaps) -> Result<()> {
        for gap in gaps.take(|gap| matches!(gap, Gap::SecondDump(_))) {
            let Gap::SecondDump(at) = gap.what else { continue };
            let error = Error::damaged(format!("{}, and no server loads it", tail::second_dump(at)));
            self.problem(error.advise(Advice::SplitDumps(at)).at(at))?;
        }
        self.verdict.tail = gaps;
        Ok(())
    }

    fn needs_module(&mut self, server: &Server, id: u64, key: Option<&[u8]>) {
        let module = module_id::name_of(id);
        match server.release.module_support(id) {
            ModuleSupport::BuiltIn => {}
            ModuleSupport::Separate => self.obstacle(LoadObstacle::SeparateModule(module), key),
            ModuleSupport::Never => self.obstacle(LoadObstacle::ModuleType(module), key),
        }
        let encoding = module_id::encver_of(id);
        if rejson::is_json(id) && !server.release.json_encodings.contains(&encoding) {
            self.obstacle(LoadObstacle::JsonEncoding(encoding), key);
        }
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
                let new = NamePlaces { first: key.start, second: None, count: 0 };
                let met = places.entry((key.db, key.name.clone())).or_insert(new);
                met.count += 1;
                if met.count == 2 {
                    met.second = Some(key.start);
                }
            }
            Ok(())
        })?;
        for ((db, name), NamePlaces { first, second, count }) in places {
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
