//! The exit code for an edit that the tree has refused, in a mount or without one.

use crate::advice::Advice;
use crate::failure::{Failure, code};
use crate::tree::{Cause, Refusal};

/// Converts a refusal. `has_content` says whether the request carried new content, which `EINVAL` then refers to.
pub(crate) fn edit_failure(refusal: &Refusal, has_content: bool) -> Failure {
    let failure = |code: u8| Failure::new(code, refusal.cause.to_string());
    match (&refusal.cause, refusal.cause.errno()) {
        (Cause::NotEncodable(_) | Cause::Undecodable(_), _) => failure(code::REFUSED).advise(Advice::EditRaw),
        (_, libc::ENOENT) if !has_content => Failure::new(code::NO_MATCH, "there is no such key or element"),
        (_, libc::EINVAL) if has_content => failure(code::DAMAGED),
        (_, libc::EINVAL) => failure(code::USAGE),
        (_, libc::EIO | libc::ENOMEM) => failure(code::IO),
        _ => failure(code::REFUSED),
    }
}
