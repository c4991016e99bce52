//! What happens when a command would leave a group's entries-read counter above its stream's entries-added counter. Older
//! releases allow that, and newer ones lower the group's counter. The stream is unknown unless the base tells which applies.

use crate::aof::args::{CommandError, CommandResult};
use crate::rdb::Format;
use crate::rdb::release::Product::{self, Redis, Valkey};

const DEPENDS_ON_RELEASE: CommandError =
    CommandError::Unknown("puts entries-read above entries-added, which only some releases allow");

/// Returns the release that the base names, if it names one.
fn writer(format: Format) -> Option<(Product, (u32, u32))> {
    format.release.map(|release| (release.product, release.line))
}

/// Returns whether `XGROUP CREATE` and `XGROUP SETID` lower their `ENTRIESREAD`. Redis began to do that after 8.2.0, and
/// the patch releases of 8.0 and 8.2 have not been tested.
pub(crate) fn is_capped_by_xgroup(format: Format) -> CommandResult<bool> {
    match writer(format) {
        Some((Redis, line)) if line >= (8, 4) => Ok(true),
        Some((Redis, line)) if line < (8, 0) => Ok(false),
        Some((Valkey, line)) if line <= (9, 1) => Ok(false),
        _ => Err(DEPENDS_ON_RELEASE),
    }
}

/// Fails unless `XSETID … ENTRIESADDED` leaves the groups' counters as they are. Redis began to lower them after 8.8.
pub(crate) fn check_is_kept_by_xsetid(format: Format) -> CommandResult {
    match writer(format) {
        Some((Redis, line)) if line <= (8, 8) => Ok(()),
        Some((Valkey, line)) if line <= (9, 1) => Ok(()),
        _ => Err(DEPENDS_ON_RELEASE),
    }
}
