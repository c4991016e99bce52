//! What the test programs share: a sandbox for real mounts, real servers, and a tree without a mount.
#![allow(dead_code, unused_imports)]

pub mod built;
pub mod described;
pub mod offline;
pub mod sandbox;
pub mod server;

use std::path::{Path, PathBuf};

pub use sandbox::{Sandbox, script};
pub use server::Release;

pub fn project(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// The dumps in a directory and in those below it.
pub fn dumps_in(dir: &Path) -> Vec<PathBuf> {
    let entries = std::fs::read_dir(dir).unwrap_or_else(|error| panic!("{}: {error}", dir.display()));
    let paths = entries.map(|entry| entry.unwrap().path());
    let mut dumps: Vec<PathBuf> =
        paths.flat_map(|path| if path.is_dir() { dumps_in(&path) } else { vec![path] }).collect();
    dumps.retain(|path| path.extension().is_some_and(|end| end == "rdb" || end == "aof"));
    dumps.sort();
    dumps
}

/// A seeded source of numbers (SplitMix64).
pub struct Dice(pub u64);

impl Dice {
    pub fn below(&mut self, limit: usize) -> usize {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ self.0 >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        (mixed ^ mixed >> 31) as usize % limit
    }

    pub fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())]
    }
}
