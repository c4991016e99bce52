//! A file for each command, with its arguments and what it prints. The work itself is in `commands/` and `mount/`.

pub mod check;
pub mod conversion;
pub mod convert;
pub mod diff;
pub mod edit;
pub mod editor;
pub mod export;
pub mod get;
pub mod grep;
pub mod index;
pub mod info;
pub mod log;
pub mod ls;
pub mod mount;
pub mod mounted;
pub mod report;
pub mod restore;
