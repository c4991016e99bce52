//! The jobs that need no mount. Each walks a dump in bounded memory, on the layers that the mount uses.

pub mod check;
pub mod convert;
pub mod diff;
pub mod export;
pub mod grep;
pub mod pipeline;
pub mod read;
pub mod report;
pub mod select;
pub mod tally;
mod walk;

use crate::rdb::{Result, Walker};
pub use walk::{walk, walk_keys};

/// The size of the current key's whole record in the uncompressed file.
pub fn stored_size(walker: &mut Walker) -> Result<u64> {
    let (head, mut value) = walker.value();
    Ok(value.end()? - head.start)
}
