//! The tests that need only FUSE, root and Debian's packages. `scripts/test` runs them.
//!
//! The bash that they drive is in `scripts/`. A test that is only bash belongs in `tests/shell`.

#[path = "../support/mod.rs"]
mod support;

mod batch;
mod codecs;
mod convert;
mod damage;
mod editing;
mod fake_disk;
mod format;
mod harness;
mod layers;
mod model;
mod mounting;
mod newer;
mod producers;
mod saving;
mod sources;
mod text;
mod tools;
mod views;
