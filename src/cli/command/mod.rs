//! A file for each command, with its arguments and what it prints. The work itself is in `commands/` and `mount/`.

pub(crate) mod backup;
pub(crate) mod check;
pub(crate) mod conversion;
pub(crate) mod convert;
pub(crate) mod diff;
pub(crate) mod edit;
pub(crate) mod editor;
pub(crate) mod export;
pub(crate) mod get;
pub(crate) mod grep;
pub(crate) mod history;
pub(crate) mod index;
pub(crate) mod info;
pub(crate) mod log;
pub(crate) mod ls;
pub(crate) mod mount;
pub(crate) mod mounted;
pub(crate) mod nightly;
pub(crate) mod report;
pub(crate) mod restore;
