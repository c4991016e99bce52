//! Saving: what goes into the file, and how it replaces the old one.

pub mod destination;
pub mod rewrite;
mod splice;
pub mod value;

pub use destination::Destination;
pub use rewrite::SaveOptions;
