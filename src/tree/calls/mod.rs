//! The filesystem calls, as methods of [`super::Tree`].

mod adopt;
mod attr;
mod commit;
mod create;
mod edit;
mod listing;
mod open;
mod remove;
mod rename;
mod replace;
mod revert;
mod write;
mod xattr;

pub use attr::{Attr, AttrChange};
pub use commit::Close;
pub(crate) use commit::OverwriteInProgress;
pub(crate) use edit::{EditRequest, Editable};
pub(crate) use listing::{BatchEnd, Listings};
pub use open::OpenMode;
pub(crate) use open::OpenReply;
pub use xattr::Existence;
