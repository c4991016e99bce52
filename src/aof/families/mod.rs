//! What each command does, with one file per family of commands. Nothing expires during a replay, just as nothing
//! expires while a server loads its log.

pub(crate) mod arrays;
mod bits;
mod expiry;
pub(crate) mod functions;
mod geo;
mod geohash;
pub(crate) mod hashes;
mod hyperloglog;
mod keys;
pub(crate) mod lists;
pub(crate) mod opaque;
mod ranked;
pub(crate) mod sets;
mod sort;
mod sorted_sets;
pub(crate) mod streams;
mod strings;
pub(crate) mod zset;

use super::effect::CommandSpec;

pub(crate) const ALL: [&[CommandSpec]; 13] = [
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
