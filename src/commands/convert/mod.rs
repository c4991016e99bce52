//! `convert`: selecting, renaming, merging, changing the version, and salvaging. A first pass chooses the format and
//! resolves name clashes, and a second pass writes.

pub mod findings;
mod inner_names;
mod items;
mod libraries;
mod options;
mod output;
mod plan;
pub mod salvage;
pub mod split;
pub mod target;

pub use items::{ConvertError, ConvertSource, SourceContents};
pub use options::{ClashRule, ConvertOptions, LiveServer};
pub use output::{Written, write, write_to};
pub use plan::{ConvertPlan, plan};
