//! `convert`: selecting, renaming, merging, changing the version, and salvaging.
//! A first pass settles the format and any clashes; a second writes.

pub mod findings;
mod inner_names;
mod items;
mod libraries;
mod options;
pub mod outlet;
mod output;
pub mod salvage;
pub mod split;
mod survey;

pub use items::{Contents, Failed, Origin};
pub use options::{Clash, Live, Options};
pub use output::{Written, write, write_to};
pub use survey::{Survey, survey};
