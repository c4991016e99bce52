//! `convert`: selecting, renaming, merging, changing the version, and salvaging. A first pass chooses the format and
//! resolves name clashes, and a second pass writes.

pub(crate) mod findings;
mod inner_names;
mod items;
mod libraries;
mod options;
mod output;
mod plan;
pub mod salvage;
pub(crate) mod split;
pub(crate) mod target;

pub(crate) use items::{ConvertError, ConvertSource, SourceContents};
pub(crate) use options::{ClashRule, ConvertOptions, LiveServer};
pub(crate) use output::{Written, write, write_to};
pub(crate) use plan::{ConvertPlan, plan};
