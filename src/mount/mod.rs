//! The fuser adapter, the daemon's life, its control socket and the mount helpers. It knows nothing of the format.

mod adapter;
mod ahead;
pub mod control;
pub mod daemon;
pub mod helpers;
pub mod kernel;
pub mod options;
mod parking;
mod process;
mod replies;
pub mod rescue;
mod saver;
mod server;
mod service;
pub mod setup;
mod state;
mod surroundings;
pub mod table;
mod walkers;
