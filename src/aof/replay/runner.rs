//! The threads that run the partitions.

use std::collections::BTreeMap;

use super::gather::Gathered;
use super::output::ReplayOutput;
use super::plan::ReplayPlan;
use super::remarks::ReplayRemarks;
use super::run;
use super::spill::{SpillBuffer, SpillStore};
use crate::aof::keyspace::{BaseReader, Keyspace};
use crate::index::Snapshot;
use crate::rdb::{Format, Result};
use crate::sys::flag::SeenFlag;
use crate::sys::thread;

pub(crate) struct Partition {
    pub(crate) number: usize,
    pub(crate) commands: SpillBuffer,
    pub(crate) gathered: Option<SpillBuffer>,
}

pub(crate) struct PartitionRunner<'a> {
    pub(crate) base: Option<&'a Snapshot>,
    pub(crate) format: Format,
    pub(crate) survey: &'a ReplayPlan,
    pub(crate) scratch: &'a SpillStore,
}

impl PartitionRunner<'_> {
    pub(crate) fn run(
        &self,
        mut partitions: Vec<Partition>,
        progress: &mut dyn FnMut(f64),
    ) -> Result<(ReplayOutput, ReplayRemarks)> {
        // The largest partition is taken first, so that it does not run alone at the end.
        partitions.sort_by_key(|partition| std::cmp::Reverse(partition.commands.size()));
        let has_failed = SeenFlag::default();
        let run = |partition: Partition| {
            let number = partition.number;
            (!has_failed.is_raised()).then(|| (number, self.run_one(partition).inspect_err(|_| has_failed.raise())))
        };
        let results = thread::map_in_parallel("replay", thread::limit(), partitions, run, progress);
        let (mut all_output, mut all_remarks) = (ReplayOutput::default(), ReplayRemarks::default());
        for result in BTreeMap::from_iter(results.into_iter().flatten()).into_values() {
            let (output, remarks) = result?;
            all_output.append(output);
            all_remarks.merge(remarks);
        }
        Ok((all_output, all_remarks))
    }

    fn run_one(&self, partition: Partition) -> Result<(ReplayOutput, ReplayRemarks)> {
        let mut base = None;
        if let Some(snapshot) = self.base {
            let read = |rope: SpillBuffer| Gathered::read(rope, &self.survey.named, &snapshot.input.source);
            base =
                Some(BaseReader::new(snapshot, &self.survey.flushed_slots, partition.gathered.map(read).transpose()?));
        }
        let mut keys = Keyspace::new(base, self.format);
        run::run(partition.commands, &mut keys)?;
        let output = ReplayOutput::of(&mut keys, &self.survey.spaces, self.scratch)?;
        Ok((output, keys.remarks))
    }
}
