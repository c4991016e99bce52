//! The files that are read as one dataset: a dump, a directory's shards, or what a log has been replayed into.

use std::path::Path;
use std::sync::Arc;

use super::shards::{self, Shard};
use crate::aof::replay::mask::Mask;
use crate::aof::replay::replayed::Replayed;
use crate::index::saved::SavedIndex;
use crate::rdb::{Error, Fault, Format, Result};
use crate::source::input::{Input, Opening};
use crate::source::location::Location;

impl Opening {
    pub fn file(self, path: &Path) -> Result<Input> {
        Input::open(&Location::of(path), self)
    }

    pub fn growing_file(self, path: &Path) -> Result<Input> {
        Self { may_grow: true, ..self }.file(path)
    }

    fn shard(self, shard: Shard) -> Result<Input> {
        let mut input = self.file(&shard.path).map_err(|error| error.in_file(Some(shard.path.clone())))?;
        input.shard = Some(shard);
        Ok(input)
    }
}

#[derive(Clone)]
pub struct Inputs {
    /// Never empty.
    all: Vec<Input>,
    /// What whoever opened them should be told.
    pub warnings: Vec<String>,
    pub replayed: Option<Arc<Replayed>>,
}

impl From<Input> for Inputs {
    fn from(input: Input) -> Self {
        Self { all: vec![input], warnings: Vec::new(), replayed: None }
    }
}

impl Inputs {
    pub fn warnings_about(input: &Input) -> Vec<String> {
        let newer = if input.allows_newer { input.newer_format_warning() } else { None };
        SavedIndex::warnings_about(input).into_iter().chain(newer.map(|it| input.about(it))).collect()
    }

    pub fn of_dump(input: Input) -> Self {
        Self { warnings: Self::warnings_about(&input), ..input.into() }
    }

    /// The changed keys come first, as their format holds the base's.
    pub fn of_replay(changed: Input, mask: Mask, replayed: Replayed, mut warnings: Vec<String>) -> Result<Self> {
        let mut all = vec![changed];
        if let Some(base) = &replayed.base {
            all.push(base.input.clone());
            all[1].mask = Some(mask.into());
        }
        warnings.extend(replayed.warnings()?);
        Ok(Self { all, warnings, replayed: Some(replayed.into()) })
    }

    pub fn of_shards(dir: &Path, opening: Opening) -> Result<Self> {
        let found = shards::find(dir)?;
        if found.shards.is_empty() {
            let advice = found.left_out.first().map_or("give an RDB file, or a directory of them", String::as_str);
            return Err(Error::new(Fault::Foreign("it is a directory with no *.rdb file".into())).advise(advice));
        }
        let all = found.shards.into_iter().map(|shard| opening.shard(shard)).collect::<Result<Vec<Input>>>()?;
        let mut warnings = found.left_out;
        for warning in all.iter().flat_map(Self::warnings_about) {
            if !warnings.contains(&warning) {
                warnings.push(warning);
            }
        }
        Ok(Self { all, warnings, replayed: None })
    }

    pub fn all(&self) -> &[Input] {
        &self.all
    }

    /// Those that were given, which for a log are not those that have its keys.
    pub fn files(&self) -> &[Input] {
        self.replayed.as_ref().map_or(&self.all, |replayed| &replayed.files)
    }

    pub fn first(&self) -> &Input {
        &self.all[0]
    }

    /// The dump, if one was given by itself.
    pub fn only(&self) -> Option<&Input> {
        if self.all.len() == 1 && !self.are_shards() && self.replayed.is_none() { self.all.first() } else { None }
    }

    pub fn are_shards(&self) -> bool {
        self.first().shard.is_some()
    }

    pub fn formats(&self) -> Result<Vec<Format>> {
        self.all.iter().map(|input| input.format().map_err(|error| input.blame(error))).collect()
    }

    fn map(&self, change: impl Fn(&Input) -> Input) -> Self {
        // A replay has made its inputs fit for any use.
        if self.replayed.is_some() {
            return self.clone();
        }
        Self { all: self.all.iter().map(change).collect(), ..self.clone() }
    }

    /// See [`Input::for_pass`].
    pub fn for_pass(&self) -> Self {
        self.map(Input::for_pass)
    }

    /// See [`Input::for_many_seeks`].
    pub fn for_many_seeks(&self) -> Self {
        self.map(Input::for_many_seeks)
    }

    /// On disk, unless one is a pipe.
    pub fn size(&self) -> Option<u64> {
        self.files().iter().map(Input::size).sum()
    }
}
