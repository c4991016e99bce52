//! The jobs that need no mount. Each walks a dump in bounded memory, on the layers that the mount uses.

pub mod check;
pub mod convert;
pub mod csv;
pub(crate) mod diff;
pub mod export;
pub(crate) mod exported;
pub mod get;
pub(crate) mod grep;
pub(crate) mod history;
pub(crate) mod log;
pub(crate) mod ls;
pub(crate) mod report;
pub(crate) mod restore;
pub(crate) mod segments;

use crate::rdb::{Elements, Result, Walker};

/// The size of the current key's whole record in the uncompressed file.
pub(crate) fn stored_size(walker: &mut Walker) -> Result<u64> {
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
