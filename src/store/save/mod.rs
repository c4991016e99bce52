//! Saving: what goes into the file, and how it replaces the old one.

pub mod destination;
pub mod rewrite;
mod splice;
pub mod value;

pub use destination::Destination;

#[derive(Clone, Copy, Debug)]
pub struct Options {
    /// Whether new strings get the integer and LZF forms.
    pub compress: bool,
    pub checksum: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self { compress: true, checksum: true }
    }
}
