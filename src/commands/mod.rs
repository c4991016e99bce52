//! The jobs that need no mount. Each walks a dump in bounded memory, on the layers that the mount uses.

pub mod check;
pub mod convert;
pub mod csv;
pub mod diff;
pub mod export;
pub mod exported;
pub mod get;
pub mod grep;
pub mod log;
pub mod ls;
pub mod report;
pub mod restore;
pub mod segments;

use crate::rdb::{Elements, Result, Walker};

/// The size of the current key's whole record in the uncompressed file.
pub fn stored_size(walker: &mut Walker) -> Result<u64> {
    let (head, mut value) = walker.value();
    Ok(value.end()? - head.start)
}

fn count_elements(elements: &mut dyn Elements) -> Result<u64> {
    let mut count = 0;
    elements.each(&mut |_| {
        count += 1;
        Ok(())
    })?;
    Ok(count)
}
