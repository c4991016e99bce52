//! `convert`: selecting, renaming, merging, changing the version, and salvaging. A first pass chooses the format and
//! resolves name clashes, and a second pass writes.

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
