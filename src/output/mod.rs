//! Writing files safely: atomic replacement, locks, permissions, and what would undo a write.

pub mod access;
pub mod atomic;
pub mod disk;
pub mod hazards;
pub mod indexing;
pub mod lock;
pub mod new_dumps;
pub mod obstacle;
pub mod sink;
