//! The files that are read as one dataset: a dump, or a directory's shards.

use std::path::Path;

use super::input::Input;
use super::saved::SavedIndex;
use super::shards::{self, Shard};
use crate::rdb::{Error, Fault, Format, Result};

/// How to open them.
#[derive(Clone, Copy)]
pub struct Opening {
    pub allows_newer: bool,
    pub uses_indexes: bool,
}

impl Opening {
    pub fn file(self, path: &Path) -> Result<Input> {
        let mut input = Input::open(path)?;
        input.allows_newer = self.allows_newer;
        if self.uses_indexes && path != Path::new("-") {
            input.indexed_path = path.canonicalize().ok();
        }
        Ok(input)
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
}

impl From<Input> for Inputs {
    fn from(input: Input) -> Self {
        Self { all: vec![input], warnings: Vec::new() }
    }
}

impl Inputs {
    pub fn open(path: &Path, opening: Opening) -> Result<Self> {
        let has_shards = path != Path::new("-") && path.is_dir() && !shards::has_manifest(path);
        let mut inputs = if has_shards { Self::of_shards(path, opening)? } else { opening.file(path)?.into() };
        for input in &inputs.all {
            let newer = if opening.allows_newer { input.newer_format_warning() } else { None };
            for warning in SavedIndex::warnings_about(input).into_iter().chain(newer.map(|it| input.about(it))) {
                if !inputs.warnings.contains(&warning) {
                    inputs.warnings.push(warning);
                }
            }
        }
        Ok(inputs)
    }

    fn of_shards(dir: &Path, opening: Opening) -> Result<Self> {
        let found = shards::find(dir)?;
        if found.shards.is_empty() {
            let advice = found.left_out.first().map_or("give an RDB file, or a directory of them", String::as_str);
            return Err(Error::new(Fault::Foreign("it is a directory with no *.rdb file".into())).advise(advice));
        }
        let all = found.shards.into_iter().map(|shard| opening.shard(shard)).collect::<Result<Vec<Input>>>()?;
        Ok(Self { all, warnings: found.left_out })
    }

    pub fn all(&self) -> &[Input] {
        &self.all
    }

    pub fn first(&self) -> &Input {
        &self.all[0]
    }

    /// The dump, if one was given by itself.
    pub fn only(&self) -> Option<&Input> {
        if self.all.len() == 1 && !self.are_shards() { self.all.first() } else { None }
    }

    pub fn are_shards(&self) -> bool {
        self.first().shard.is_some()
    }

    pub fn formats(&self) -> Result<Vec<Format>> {
        self.all.iter().map(|input| input.format().map_err(|error| input.blame(error))).collect()
    }

    fn map(&self, change: impl Fn(&Input) -> Input) -> Self {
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
        self.all.iter().map(Input::size).sum()
    }
}
