//! Saving: what goes into the file, and how it replaces the old one.

pub(crate) mod destination;
pub mod rewrite;
mod splice;
pub(crate) mod value;

pub use destination::Destination;
pub use rewrite::SaveOptions;
