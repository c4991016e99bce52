//! Sending keys to their nodes. Each node has one batch on its way while the next is made.
//!
//! A key whose reply is a redirection or a passing refusal, or whose connection is lost, goes to [`retry`]. Sending a key
//! twice is safe: the second `RESTORE` is refused, or writes the same.

mod huge;
mod retry;

use std::collections::VecDeque;
use std::io::{self, Write};
use std::time::{Duration, Instant};

use redis::Value;

use super::command::{Command, Placing, payload_size};
use super::link::{self, Link};
use super::pace::Pace;
use super::topology::{NodeId, Topology};
use super::{Access, Facts, Options, Outcome, Trouble, pieces, rehearsal};
use crate::batch::Flag;
use crate::batch::convert::outlet::{HeldKeys, Outlet};
use crate::batch::pipeline::Out;
use crate::rdb::{Result, Walker, slot};
use crate::text::function::{library_name, library_path};
use crate::text::names::key_path;
use crate::text::time;
use retry::{Reason, Retry};

const BATCH_BYTES: u64 = 128 << 10;
const BATCH_KEYS: usize = 512;
const ASKING: &[u8] = b"*1\r\n$6\r\nASKING\r\n";
/// A sleep shorter than this costs more than it spaces out.
const SHORTEST_SLEEP: Duration = Duration::from_millis(2);

struct Job {
    db: u32,
    name: Vec<u8>,
    slot: u16,
    command: Command,
    /// The node that is importing its slot, for one try.
    asked: Option<NodeId>,
    troubled_since: Option<Instant>,
    /// It has been sent, and no reply has come.
    may_have_run: bool,
}

#[derive(Default)]
struct Node<'a> {
    link: Option<Link<'a>>,
    /// Those that await a reply. The last are the batch that is being made.
    jobs: VecDeque<Job>,
    unsent: Vec<u8>,
    batch_keys: usize,
    batch_bytes: u64,
    /// Why it is tried no more.
    given_up: Option<Trouble>,
}

pub struct Loader<'a> {
    access: &'a Access,
    facts: &'a Facts,
    options: Options,
    topology: Topology,
    /// By their IDs.
    nodes: Vec<Node<'a>>,
    retries: Vec<Retry>,
    pace: Pace,
    held: HeldKeys,
    stop: &'a Flag,
    /// For the lines of a dry run.
    listing: Out<'a>,
    listing_error: Option<io::Error>,
    outcome: Outcome,
}

/// Returns early if the work is stopped.
fn sleep(duration: Duration, stop: &Flag) {
    let end = Instant::now() + duration;
    while !stop.is_raised() && Instant::now() < end {
        std::thread::sleep(end.saturating_duration_since(Instant::now()).min(Duration::from_millis(50)));
    }
}

impl<'a> Loader<'a> {
    /// Once `stop` is raised, it takes no further key.
    pub fn new(access: &'a Access, facts: &'a Facts, options: Options, stop: &'a Flag, listing: Out<'a>) -> Self {
        Self {
            access,
            facts,
            options,
            topology: facts.topology.clone(),
            nodes: Vec::new(),
            retries: Vec::new(),
            pace: Pace::new(options.rate),
            held: HeldKeys::default(),
            stop,
            listing,
            listing_error: None,
            outcome: Outcome::default(),
        }
    }

    /// Waits for the last replies.
    pub fn finish(mut self) -> Outcome {
        self.settle();
        self.outcome
    }

    /// Loads a library into every primary. Returns whether any of them has taken it.
    pub fn library(&mut self, code: &[u8]) -> std::result::Result<bool, Trouble> {
        let name = library_name(code).unwrap_or_default();
        let mut load = redis::cmd("FUNCTION");
        load.arg("LOAD").arg(self.options.replaces.then_some("REPLACE")).arg(code);
        let (mut is_lacking, mut is_there) = (false, false);
        for node in self.topology.primaries() {
            let mut link = Link::open(self.access, &self.topology.addresses[node], self.options.patience)?;
            if self.options.is_dry_run {
                let listed = link.require(redis::cmd("FUNCTION").arg("LIST").arg("LIBRARYNAME").arg(&name))?;
                *if link::items(&listed).is_empty() { &mut is_lacking } else { &mut is_there } = true;
                continue;
            }
            match link::refusal(&link.ask(&load)?) {
                None => is_lacking = true,
                Some((_, details)) if details.starts_with("Library") && details.ends_with("already exists") => {}
                Some((code, details)) => return Err(link.trouble(format!("{code} {details}"))),
            }
        }
        let is_taken = is_lacking || self.options.replaces;
        let word = if !is_taken {
            "keep"
        } else if is_there && self.options.replaces {
            "replace"
        } else {
            "add"
        };
        self.list(word, || library_path(&name));
        Ok(is_taken)
    }

    fn now(&self) -> i64 {
        time::now_ms().saturating_add(self.facts.clock_lead)
    }

    fn list(&mut self, word: &str, path: impl FnOnce() -> String) {
        if self.options.is_dry_run
            && let Err(error) = writeln!(self.listing, "{word:<7} {}", path())
        {
            self.listing_error.get_or_insert(error);
        }
    }

    fn fail(&mut self, db: u32, name: &[u8], Trouble(why): Trouble) {
        self.outcome.failed += 1;
        self.outcome.failures.add(format!("failed: {why}"), || Some(key_path(db, name)));
    }

    fn key(&mut self, walker: &mut Walker) -> Result<()> {
        if self.stop.is_raised() {
            return Err(io::Error::from(io::ErrorKind::Interrupted).into());
        }
        // Sent with `REPLACE`, it would delete the server's key.
        if walker.key.meta.expires.is_some_and(|ms| ms <= self.now()) {
            self.outcome.expired += 1;
            self.list("expired", || key_path(walker.key.db, &walker.key.name));
            return Ok(());
        }
        // The rehearsal has named it, and `--lossy` has let it go.
        if !rehearsal::fits(walker, self.facts)? {
            return Ok(());
        }
        let (head, mut value) = walker.value();
        let size = payload_size(&head.meta, &mut value)?;
        let is_huge = pieces::are_wanted(&head.meta, size, self.facts) && !self.options.is_dry_run;
        if is_huge && pieces::are_possible(head, &mut value, self.facts)? && self.huge_key(head, &mut value, size)? {
            return Ok(());
        }
        let placing = Placing { name: &head.name, meta: &head.meta, replaces: self.options.replaces };
        let command = match self.options.is_dry_run {
            true => Command::exists(&head.name),
            false => Command::restore(placing, &mut value, self.facts.server.format)?,
        };
        let wait = self.pace.admit(command.size());
        if wait >= SHORTEST_SLEEP {
            self.settle();
            sleep(wait, self.stop);
        }
        let slot = if self.topology.is_cluster { slot::of(&head.name) } else { 0 };
        let (db, name) = (head.db, head.name.clone());
        self.dispatch(Job { db, name, slot, command, asked: None, troubled_since: None, may_have_run: false });
        if !self.retries.is_empty() {
            self.settle();
        }
        self.listing_error.take().map_or(Ok(()), |error| Err(error.into()))
    }

    fn node(&mut self, id: NodeId) -> &mut Node<'a> {
        if self.nodes.len() <= id {
            self.nodes.resize_with(id + 1, Node::default);
        }
        &mut self.nodes[id]
    }

    /// The node to send to, or why there is none.
    fn route(&mut self, slot: u16, asked: Option<NodeId>) -> std::result::Result<NodeId, Trouble> {
        let id = asked.or(self.topology.owner(slot)).ok_or_else(|| Trouble("no node has the key's slot".into()))?;
        self.node(id).given_up.clone().map_or(Ok(id), Err)
    }

    fn dispatch(&mut self, job: Job) {
        let id = match self.route(job.slot, job.asked) {
            Ok(id) => id,
            Err(trouble) => return self.fail(job.db, &job.name, trouble),
        };
        if self.nodes[id].link.as_ref().is_some_and(|link| link.db != job.db) {
            self.exchange(id, true);
        }
        let queued = self.queue(id, &job);
        let node = &mut self.nodes[id];
        node.batch_keys += 1;
        node.batch_bytes += job.command.size();
        node.jobs.push_back(job);
        match queued {
            Err(trouble) => self.lose_link(id, &trouble),
            Ok(()) if node.batch_keys >= BATCH_KEYS || node.batch_bytes >= BATCH_BYTES => self.exchange(id, false),
            Ok(()) => {}
        }
    }

    fn queue(&mut self, id: NodeId, job: &Job) -> std::result::Result<(), Trouble> {
        let node = &mut self.nodes[id];
        let link = match &mut node.link {
            Some(link) => link,
            none => none.insert(Link::open(self.access, &self.topology.addresses[id], self.options.patience)?),
        };
        link.select(job.db)?;
        if job.asked.is_some() {
            node.unsent.extend_from_slice(ASKING);
        }
        job.command.queue(&mut node.unsent, link)
    }

    /// Sends the node's batch, and takes the replies to the one before it, or to all.
    fn exchange(&mut self, id: NodeId, waits_for_all: bool) {
        if let Err(trouble) = self.try_exchange(id, waits_for_all) {
            self.lose_link(id, &trouble);
        }
    }

    fn try_exchange(&mut self, id: NodeId, waits_for_all: bool) -> std::result::Result<(), Trouble> {
        let node = &mut self.nodes[id];
        let Some(link) = node.link.as_mut().filter(|_| !node.jobs.is_empty()) else { return Ok(()) };
        link.send(&node.unsent)?;
        node.unsent.clear();
        let on_their_way = if waits_for_all { 0 } else { node.batch_keys };
        (node.batch_keys, node.batch_bytes) = (0, 0);
        loop {
            let node = &mut self.nodes[id];
            let Some(link) = node.link.as_mut().filter(|_| node.jobs.len() > on_their_way) else { return Ok(()) };
            if node.jobs[0].asked.is_some() {
                link.receive()?;
            }
            let reply = link.receive()?;
            if let Some(job) = node.jobs.pop_front() {
                self.take_reply(id, job, &reply);
            }
        }
    }

    fn lose_link(&mut self, id: NodeId, trouble: &Trouble) {
        let lost = std::mem::take(&mut self.nodes[id]);
        for job in lost.jobs {
            let job = Job { asked: None, may_have_run: job.may_have_run || lost.link.is_some(), ..job };
            self.retries.push(Retry { job, node: id, reason: Reason::NodeUnwell, trouble: trouble.clone() });
        }
    }

    fn take_reply(&mut self, id: NodeId, mut job: Job, reply: &Value) {
        let is_there = match (reply, link::refusal(reply)) {
            (Value::Int(1), _) | (_, Some(("BUSYKEY", _))) => true,
            (Value::Okay | Value::Int(0), _) => false,
            (_, refusal) => {
                let (code, details) = refusal.unwrap_or(("its reply", "makes no sense"));
                let trouble = self.access.trouble(&self.topology.addresses[id], format!("{code} {details}"));
                job.asked = None;
                match self.reason_to_retry(id, job.slot, code, details) {
                    Some(reason) => self.retries.push(Retry { job, node: id, reason, trouble }),
                    None => self.fail(job.db, &job.name, trouble),
                }
                return;
            }
        };
        let path = || key_path(job.db, &job.name);
        if is_there && !self.options.replaces {
            self.outcome.kept += 1;
            self.list("keep", path);
            if job.may_have_run && !self.options.is_dry_run {
                self.outcome.warnings.add(retry::MAYBE_OURS, || Some(path()));
            }
        } else {
            self.outcome.restored += 1;
            self.list(if is_there { "replace" } else { "add" }, path);
        }
    }
}

/// Only keys are restored from the stream.
impl Write for Loader<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Outlet for Loader<'_> {
    fn keys(&mut self, db: u32, bytes: &[u8]) -> Result<()> {
        self.held.add(db, bytes)
    }

    fn end_run(&mut self) -> Result<()> {
        std::mem::take(&mut self.held).each(self.facts.server.format, |walker| self.key(walker))
    }
}
