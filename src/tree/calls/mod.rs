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
pub use commit::{Close, OverwriteInProgress};
pub use edit::{EditRequest, Editable};
pub use listing::{BatchEnd, DirEntry, Listings};
pub use open::{OpenMode, OpenReply};
pub use xattr::Existence;
