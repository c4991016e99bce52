//! Saving: what goes into the file, and how it replaces the old one.

pub mod destination;
pub mod rewrite;
mod splice;
pub mod value;

pub use destination::Destination;

#[derive(Clone, Copy, Debug)]
pub struct SaveOptions {
    /// Whether new strings get the integer and LZF forms.
    pub compress: bool,
    pub checksum: bool,
}

impl Default for SaveOptions {
    fn default() -> Self {
        Self { compress: true, checksum: true }
    }
}
