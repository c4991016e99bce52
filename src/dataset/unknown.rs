//! The keys that a log has left unknown. No pass visits them, so each job has to answer for them by itself.

use std::ops::ControlFlow;

use super::inputs::Inputs;
use super::select::Selector;
use crate::rdb::Result;

/// In place of the type.
pub const LABEL: &str = "unknown";

/// Visits the db and the name of each.
pub fn each(inputs: &Inputs, mut visit: impl FnMut(u32, &[u8]) -> Result<()>) -> Result<()> {
    let Some(replayed) = &inputs.replayed else { return Ok(()) };
    replayed.each_unknown(|db, name, _| visit(db, name).map(ControlFlow::Continue))
}

/// How many of them the selector would accept, or might.
pub fn count(inputs: &Inputs, selector: &Selector) -> Result<u64> {
    let mut count = 0;
    each(inputs, |db, name| {
        count += u64::from(selector.accepts_name(db, name));
        Ok(())
    })?;
    Ok(count)
}
