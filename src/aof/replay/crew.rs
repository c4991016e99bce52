//! The threads that run the partitions.

use std::collections::BTreeMap;

use parking_lot::Mutex;

use super::gather::Gathered;
use super::output::ReplayOutput;
use super::remarks::ReplayRemarks;
use super::rope::{Rope, Scratch};
use super::run;
use super::survey::ReplayPlan;
use crate::aof::keyspace::{BaseReader, Keyspace};
use crate::index::Snapshot;
use crate::rdb::{Format, Result};
use crate::sys::thread;

pub struct Partition {
    pub number: usize,
    pub commands: Rope,
    pub gathered: Option<Rope>,
}

pub struct Crew<'a> {
    pub base: Option<&'a Snapshot>,
    pub format: Format,
    pub survey: &'a ReplayPlan,
    pub scratch: &'a Scratch,
}

/// The results of the partitions that one thread has run, each with the partition's number.
type Share = Vec<(usize, (ReplayOutput, ReplayRemarks))>;

impl Crew<'_> {
    pub fn run(&self, mut partitions: Vec<Partition>, progress: &mut dyn FnMut(f64)) -> Result<(ReplayOutput, ReplayRemarks)> {
        // The largest partition is taken first, so that it does not run alone at the end.
        partitions.sort_by_key(|partition| partition.commands.size());
        let (count, waiting) = (partitions.len(), Mutex::new(partitions));
        let serve = |progress: &mut dyn FnMut(f64)| {
            let share = self.serve(&waiting, &mut |left| progress(1.0 - left as f64 / count as f64));
            share.inspect_err(|_| waiting.lock().clear())
        };
        let shares: Vec<Result<Share>> = std::thread::scope(|scope| {
            let spawn = |_| thread::helper("replay").and_then(|it| it.spawn_scoped(scope, || serve(&mut |_| {}))).ok();
            let helpers: Vec<_> = (1..thread::limit().min(count)).filter_map(spawn).collect();
            let mut shares = vec![serve(progress)];
            for helper in helpers {
                shares.push(thread::join(helper));
            }
            shares
        });
        let mut in_order = BTreeMap::new();
        for share in shares {
            in_order.extend(share?);
        }
        let (mut all_output, mut all_remarks) = (ReplayOutput::default(), ReplayRemarks::default());
        for (output, remarks) in in_order.into_values() {
            all_output.append(output);
            all_remarks.merge(remarks);
        }
        Ok((all_output, all_remarks))
    }

    /// Runs partitions until none is waiting. `progress` is called with the number that are left.
    fn serve(&self, waiting: &Mutex<Vec<Partition>>, progress: &mut dyn FnMut(usize)) -> Result<Share> {
        let mut share = Share::new();
        loop {
            let mut left = waiting.lock();
            let Some(partition) = left.pop() else { return Ok(share) };
            let count = left.len();
            drop(left);
            progress(count);
            share.push((partition.number, self.run_one(partition)?));
        }
    }

    fn run_one(&self, partition: Partition) -> Result<(ReplayOutput, ReplayRemarks)> {
        let mut base = None;
        if let Some(snapshot) = self.base {
            let read = |rope: Rope| Gathered::read(rope, &self.survey.named, &snapshot.input.source);
            base =
                Some(BaseReader::new(snapshot, &self.survey.flushed_slots, partition.gathered.map(read).transpose()?));
        }
        let mut keys = Keyspace::new(base, self.format);
        run::run(partition.commands, &mut keys)?;
        let output = ReplayOutput::of(&mut keys, &self.survey.spaces, self.scratch)?;
        Ok((output, keys.remarks))
    }
}
