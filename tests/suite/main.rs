//! The tests that need only FUSE, root and Debian's packages. `scripts/test` runs them.

#[path = "../support/mod.rs"]
mod support;

mod batch;
mod convert;
mod damage;
mod editing;
mod fake_disk;
mod format;
mod model;
mod mounting;
mod producers;
mod saving;
mod system;
mod text;
mod tools;
mod views;
