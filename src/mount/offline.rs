//! A dump's tree without a mount, for `rdbfs edit DUMP KEY`. It is locked and saved as a mount's is.

use std::path::PathBuf;
use std::sync::atomic::AtomicU64;

use super::edit_failure::edit_failure;
use super::options::MountOptions;
use super::recovery::journals;
use super::setup::{self, ReadOnly};
use crate::advice::Advice;
use crate::dataset::WhyReadOnly;
use crate::failure::{Failure, Result};
use crate::gaps::Gaps;
use crate::index::blocking;
use crate::output::{hazards, indexing};
use crate::rdb::Text;
use crate::store::Store;
use crate::store::save::Destination;
use crate::text::names::Ident;
use crate::tree::notices::Notice;
use crate::tree::{self, Call, EditRequest, Editable, Tree};

pub(crate) struct Offline {
    dump: PathBuf,
    tree: Tree,
    destination: Destination,
}

impl Offline {
    pub(crate) fn open(mut options: MountOptions) -> Result<Self> {
        let opened = setup::open(&mut options, &mut |_| {})?;
        let destination = opened.destination.map_err(|why| match why {
            ReadOnly::Dataset(WhyReadOnly::Shards) => {
                Failure::usage("an edit is made in one shard").advise(Advice::FindShard)
            }
            why => Failure::io(why.to_string()).advise(Advice::SaveElsewhere),
        })?;
        // Refuse while an earlier mount's edits wait for recovery: after our save they would no longer match the dump.
        if options.output.is_none() && journals::has_unapplied_edits(&options.dump) {
            return Err(Failure::refused("an earlier mount of this dump has left unsaved edits")
                .advise(format!("first {}", Advice::RecoverOrDiscard(options.dump))));
        }
        let tree = Tree::new(Store::over(opened.base, options.cache), options.tree);
        Ok(Self { dump: options.dump, tree, destination })
    }

    /// Returns what the keys lack. This waits for the whole scan, which the save needs anyway.
    pub(crate) fn gaps(&self) -> Result<Gaps> {
        let base = &self.tree.data().base;
        blocking(|| base.ending()).and_then(|_| base.gaps()).map_err(|error| Failure::reading(&self.dump, error))
    }

    /// The dbs that have a key of this name. Ask this after [`Self::gaps`].
    pub(crate) fn dbs_with(&self, name: &[u8]) -> Result<Vec<u32>> {
        let data = self.tree.data();
        let failed = |error| Failure::reading(&self.dump, error);
        let mut dbs = Vec::new();
        for db in data.dbs() {
            for ident in Ident::of_bytes(name).with_java_spellings() {
                if blocking(|| data.find(db, &ident)).map_err(failed)?.is_some() {
                    dbs.push(db);
                    break;
                }
            }
        }
        Ok(dbs)
    }

    pub(crate) fn begin_edit(&self, request: &EditRequest) -> Result<Editable> {
        let call = Call::default();
        tree::blocking(|| self.tree.begin_edit(&call, request)).map_err(|refusal| edit_failure(&refusal, false))
    }

    pub(crate) fn finish_edit(&mut self, request: &EditRequest, old: &[u8], new: Vec<u8>) -> Result<Vec<Notice>> {
        let (call, new): (Call, Text<'static>) = (Call::default(), new.into());
        let finished = tree::blocking(|| self.tree.finish_edit(&call, request, old, &new));
        finished.map_err(|refusal| edit_failure(&refusal, true))?;
        Ok(self.tree.notices.take_unshown())
    }

    /// A warning for each thing that would undo a saved edit.
    pub(crate) fn hazards(&self) -> Vec<String> {
        hazards::around(&self.destination.path)
    }

    /// Saves the dump and returns its path, or `None` if the edit has changed nothing.
    pub(crate) fn save(&mut self) -> Result<Option<PathBuf>> {
        blocking(|| self.tree.data().snapshot.ending()).map_err(|error| Failure::reading(&self.dump, error))?;
        if !self.destination.save(&self.tree.store().freeze(), false, &AtomicU64::new(0))? {
            return Ok(None);
        }
        indexing::run(&self.destination.path, self.destination.had_index_beside);
        Ok(Some(self.destination.path.clone()))
    }
}
