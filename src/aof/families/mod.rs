//! What each command does, with one file per family of commands. Nothing expires during a replay, just as nothing
//! expires while a server loads its log.

pub mod arrays;
mod bits;
mod expiry;
pub mod functions;
mod geo;
mod geohash;
pub mod hashes;
mod hyperloglog;
mod keys;
pub mod lists;
pub mod opaque;
pub mod sets;
mod sort;
mod sorted_sets;
pub mod streams;
mod strings;
pub mod zset;

use super::effect::CommandSpec;

pub const ALL: [&[CommandSpec]; 13] = [
    keys::COMMANDS,
    strings::COMMANDS,
    bits::COMMANDS,
    hyperloglog::COMMANDS,
    lists::COMMANDS,
    sets::COMMANDS,
    sorted_sets::COMMANDS,
    geo::COMMANDS,
    sort::COMMANDS,
    hashes::COMMANDS,
    streams::COMMANDS,
    streams::GROUP_COMMANDS,
    arrays::COMMANDS,
];
