//! Copying a node key by key, with `SCAN` and `DUMP`.
//!
//! It first lists the names of a db. Then, for each batch of them, it asks how large the keys are, and fetches all but
//! the huge ones with one pipeline.

use std::collections::BTreeSet;
use std::io::Write;

use super::expiry::{Expiry, ExpiryQuestion};
use super::options::{CopyWarning, Names};
use super::pace::{Pace, ReplyLimits};
use super::pieces::{self, HugeValue};
use super::staged::Staged;
use crate::failure::{Failure, Result, code_of};
use crate::gaps::Gap;
use crate::rdb::crc::CrcWriter;
use crate::rdb::format::op;
use crate::rdb::server::Server;
use crate::rdb::{Error, Meta, Writer, payload};
use crate::server::access::NodeError;
use crate::server::identity::{Mode, NodeInfo};
use crate::server::link::NodeConnection;
use crate::server::resp::{self, Reply, push_command};
use crate::tally::Tally;
use crate::text::names::key_path;
use crate::text::time;

/// `MEMORY USAGE` looks at this many elements. With its default of 5, it misses a few huge ones among small ones.
const SAMPLES: &[u8] = b"200";
const MOST_TRIES: u32 = 50;
/// Listing a name costs a server about a tenth of what dumping its key does.
const NAMES_FOR_KEY: u64 = 10;
/// The modules that come with a server, and that store nothing outside their keys.
const BUILT_IN_MODULES: [&str; 2] = ["vectorset", "lua"];

/// What a copy by scanning has to report.
#[derive(Default)]
pub(super) struct ScanFindings {
    pub(super) warnings: Tally<CopyWarning>,
    pub(super) gaps: Vec<Gap>,
}

struct Scanner<'s, 'a> {
    link: &'s mut NodeConnection<'a>,
    out: Writer<'s>,
    pace: &'s Pace,
    question: ExpiryQuestion,
    limits: ReplyLimits,
    tells_memory: bool,
    /// The db whose keys are being written, once it has one.
    written_db: Option<u32>,
    findings: ScanFindings,
}

pub(super) fn failure(error: Error) -> Failure {
    Failure::new(code_of(&error), error.to_string())
}

/// Returns the dbs to copy, or `None` if the server hides them. If `named` is not empty, they are among those.
pub(super) fn dbs_of(
    link: &mut NodeConnection<'_>,
    info: &NodeInfo,
    named: &BTreeSet<u32>,
) -> Result<Option<Vec<u32>>> {
    if let Some(mut dbs) = info.dbs() {
        dbs.retain(|db| named.is_empty() || named.contains(db));
        return Ok(Some(dbs));
    }
    if !named.is_empty() {
        return Ok(Some(named.iter().copied().collect()));
    }
    let mut dbs = vec![0];
    for db in 1..=u16::MAX.into() {
        let reply = link.ask(resp::command("SELECT").number(db))?;
        match reply.refusal() {
            None => {
                link.db = db;
                dbs.push(db);
            }
            Some((_, details)) if info.mode == Mode::Cluster || details.contains("DB index") => break,
            Some(_) => return Ok(None),
        }
    }
    Ok(Some(dbs))
}

/// Writes a whole dump with the keys in `dbs`, or with only those that have one of the `names`.
pub(super) fn copy(
    link: &mut NodeConnection<'_>,
    info: &NodeInfo,
    (dbs, names): (&[u32], Option<&Names>),
    pace: &Pace,
    out: &mut dyn Write,
) -> Result<ScanFindings> {
    let server = Server::running(info.product, &info.version).filter(|server| server.release.line >= (3, 0));
    let server =
        server.ok_or_else(|| link.node_error(format!("its version, {}, is too old to be scanned", info.version)))?;
    let mut summed = CrcWriter::new(std::io::BufWriter::with_capacity(256 << 10, out));
    let mut scanner = Scanner {
        question: ExpiryQuestion::choose(link, server.release.line)?,
        link,
        out: Writer::new(&mut summed, server.format, true),
        pace,
        limits: pace.limits_for(info),
        tells_memory: true,
        written_db: None,
        findings: ScanFindings::default(),
    };
    scanner.begin(info, names.is_none())?;
    for db in dbs {
        scanner.link.select(*db)?;
        let staged = match names {
            None => scanner.list()?,
            Some(names) => staged_names(names, *db)?,
        };
        scanner.copy_keys(&staged)?;
    }
    let evicted_keys = |info: &NodeInfo| info.number("evicted_keys");
    if names.is_none() && evicted_keys(&NodeInfo::of(scanner.link)?) > evicted_keys(info) {
        scanner.warn(CopyWarning::EvictedMeanwhile, None);
    }
    let Scanner { mut out, findings, .. } = scanner;
    out.aux(b"rdbfs-scan-end", (time::now_ms() / 1000).to_string().as_bytes()).map_err(failure)?;
    summed.write_all(&[op::EOF])?;
    summed.inner.write_all(&summed.crc.value().to_le_bytes())?;
    summed.inner.flush()?;
    Ok(findings)
}

fn staged_names(names: &[(Option<u32>, Vec<u8>)], db: u32) -> Result<Staged> {
    let mut staged = Staged::distinct(names.len() as u64);
    for (_, name) in names.iter().filter(|(wanted, _)| wanted.is_none_or(|wanted| wanted == db)) {
        staged.add(&[name])?;
    }
    Ok(staged)
}

impl Scanner<'_, '_> {
    fn warn(&mut self, warning: CopyWarning, name: Option<&[u8]>) {
        self.findings.warnings.add(warning, || name.map(|name| key_path(self.link.db, name)));
    }

    /// Writes what precedes the keys. `is_whole` is false if only a few named keys will follow.
    fn begin(&mut self, info: &NodeInfo, is_whole: bool) -> Result<()> {
        let touches = self.link.ask(resp::command("CLIENT").arg("NO-TOUCH").arg("ON"))? != Reply::Okay;
        let evicts_by_use =
            info.field("maxmemory_policy").is_some_and(|policy| policy.ends_with("lru") || policy.ends_with("lfu"));
        if is_whole && touches && evicts_by_use && info.number("maxmemory") != Some(0) {
            self.warn(CopyWarning::TouchedKeys, None);
        }
        let mut modules = info.modules.clone().unwrap_or_default();
        modules.retain(|name| !BUILT_IN_MODULES.contains(&name.as_str()));
        if is_whole && !modules.is_empty() {
            self.warn(CopyWarning::NoModuleRecords(modules.join(", ")), None);
        }
        let started = (time::now_ms() / 1000).to_string();
        self.out.header().map_err(failure)?;
        for (name, value) in
            [(info.product.version_field(), &*info.version), (b"ctime", &started), (b"rdbfs-via", "scan")]
        {
            self.out.aux(name, value.as_bytes()).map_err(failure)?;
        }
        self.copy_libraries(info, is_whole)
    }

    fn copy_libraries(&mut self, info: &NodeInfo, is_whole: bool) -> Result<()> {
        let count = info.number("number_of_libraries");
        if !self.out.format.has_functions() || count == Some(0) {
            return Ok(());
        }
        let reply = self.link.ask(resp::command("FUNCTION").arg("DUMP"))?;
        match reply.refusal() {
            Some((code, details)) if count.is_some() => {
                self.findings.gaps.push(Gap::WithheldLibraries(format!("{code} {details}")))
            }
            Some(_) if is_whole => self.warn(CopyWarning::MayLackLibraries, None),
            Some(_) => {}
            None => {
                for code in payload::libraries(reply.bytes()).map_err(failure)? {
                    self.out.function(&code).map_err(failure)?;
                }
            }
        }
        Ok(())
    }

    fn list(&mut self) -> Result<Staged> {
        let expected = self.link.ask(&resp::command("DBSIZE"))?.integer().unwrap_or(0);
        let (mut staged, mut cursor) = (Staged::distinct(expected as u64), b"0".to_vec());
        loop {
            let page = self
                .link
                .require(resp::command("SCAN").arg(&cursor).arg("COUNT").number(2 * self.limits.batch_keys))?;
            let [Reply::Bytes(next), Reply::Array(names)] = page.items() else {
                return Err(self.link.lost(&resp::not_a_server()).into());
            };
            for name in names {
                staged.add(&[name.bytes()])?;
            }
            let bytes: usize = names.iter().map(|name| name.bytes().len()).sum();
            self.pace.count((names.len() as u64).div_ceil(NAMES_FOR_KEY), bytes as u64);
            if next == b"0" {
                return Ok(staged);
            }
            cursor.clone_from(next);
        }
    }

    fn copy_keys(&mut self, staged: &Staged) -> Result<()> {
        let mut batch: Vec<Vec<u8>> = Vec::new();
        staged.each(|record| {
            batch.push(record[0].to_vec());
            if batch.len() as u64 >= self.limits.batch_keys {
                self.copy_batch(&std::mem::take(&mut batch))?;
            }
            Ok::<(), Failure>(())
        })?;
        self.copy_batch(&batch)
    }

    /// Sends one command for each name, and returns the replies. The name goes between `verb` and `options`.
    fn ask_each(&mut self, verb: &[&[u8]], names: &[Vec<u8>], options: &[&[u8]]) -> Result<Vec<Reply>> {
        let (mut commands, mut words) = (Vec::new(), [verb, &[b""], options].concat());
        for name in names {
            words[verb.len()] = name;
            push_command(&mut commands, &words);
        }
        self.link.send(&commands)?;
        names.iter().map(|_| Ok(self.link.receive()?)).collect()
    }

    /// Returns roughly how much memory each key takes.
    fn sizes(&mut self, names: &[Vec<u8>]) -> Result<Vec<u64>> {
        if self.tells_memory {
            let replies = self.ask_each(&[b"MEMORY", b"USAGE"], names, &[b"SAMPLES", SAMPLES])?;
            self.tells_memory = !replies.iter().any(Reply::is_denial);
            if self.tells_memory {
                return Ok(replies.iter().map(|reply| reply.integer().unwrap_or(0) as u64).collect());
            }
        }
        let types = self.ask_each(&[b"TYPE"], names, &[])?;
        Ok(pieces::estimate_sizes(self.link, names, &types)?)
    }

    fn copy_batch(&mut self, names: &[Vec<u8>]) -> Result<()> {
        let (mut group, mut bytes): (Vec<&[u8]>, u64) = (Vec::new(), 0);
        for (name, size) in names.iter().zip(self.sizes(names)?) {
            if size > self.limits.huge {
                self.copy_huge(name, size)?;
                continue;
            }
            if bytes + size > self.limits.batch_bytes {
                self.copy_whole(std::mem::take(&mut group))?;
                bytes = 0;
            }
            group.push(name);
            bytes += size;
        }
        self.copy_whole(group)
    }

    fn copy_whole(&mut self, mut names: Vec<&[u8]>) -> Result<()> {
        for attempt in 0..MOST_TRIES {
            if names.is_empty() {
                break;
            }
            let mut commands = Vec::new();
            for name in &names {
                self.question.push(&mut commands, name);
                push_command(&mut commands, &[b"DUMP", name]);
                self.question.push(&mut commands, name);
            }
            let (sent, count, mut bytes) = (time::now_ms(), names.len() as u64, 0);
            self.link.send(&commands)?;
            for name in std::mem::take(&mut names) {
                let before = self.question.receive(self.link, sent)?;
                let value = self.link.receive_accepted()?;
                let expiry = before.agreed_with(self.question.receive(self.link, sent)?);
                bytes += value.bytes().len() as u64;
                match (&value, expiry) {
                    (Reply::Nil, _) => {}
                    (_, None | Some(Expiry::NoKey)) => names.push(name),
                    (_, Some(expiry)) if attempt < 3 && self.question.can_improve(expiry) => names.push(name),
                    (_, Some(expiry)) => {
                        self.write_key(name, expiry, |out, meta| payload::write_as_key(out, meta, name, value.bytes()))?
                    }
                }
            }
            self.pace.count(count, bytes);
        }
        match names.first() {
            None => Ok(()),
            Some(name) => Err(self
                .link
                .node_error(format!("{} changes too fast to be read", key_path(self.link.db, name)))
                .into()),
        }
    }

    fn copy_huge(&mut self, name: &[u8], size: u64) -> Result<()> {
        let mut value = match pieces::read(self.link, (name, size), self.out.format, (self.pace, self.limits))? {
            HugeValue::Steady(value) => value,
            HugeValue::Changing(value) if value.tolerates_changes() => {
                self.warn(CopyWarning::ChangedInPieces, Some(name));
                value
            }
            whole => {
                if size > self.limits.most_whole {
                    let path = key_path(self.link.db, name);
                    let why = format!(
                        "{path} cannot be read in pieces, and reading it whole would make the server evict keys"
                    );
                    let NodeError(why) = self.link.node_error(why);
                    return Err(
                        Failure::refused(why).advise("read from a replica, allow a snapshot, or raise maxmemory")
                    );
                }
                if matches!(whole, HugeValue::Changing(_)) {
                    self.warn(CopyWarning::ChangedSoTakenWhole, Some(name));
                }
                self.link.allow_for(size)?;
                self.copy_whole(vec![name])?;
                return Ok(self.link.allow_for(0)?);
            }
        };
        let (mut commands, sent) = (Vec::new(), time::now_ms());
        self.question.push(&mut commands, name);
        self.link.send(&commands)?;
        match self.question.receive(self.link, sent)? {
            Expiry::NoKey => Ok(()),
            expiry => self.write_key(name, expiry, |out, meta| value.write(out, &meta, name)),
        }
    }

    fn write_key(
        &mut self,
        name: &[u8],
        expiry: Expiry,
        write: impl FnOnce(&mut Writer<'_>, Meta) -> crate::rdb::Result<()>,
    ) -> Result<()> {
        let db = self.link.db;
        if self.written_db.replace(db) != Some(db) {
            self.out.select_db(db).map_err(failure)?;
        }
        write(&mut self.out, Meta { expires: expiry.time(), ..Meta::default() })
            .map_err(|error| failure(error.in_key(name)))
    }
}
