//! Reading a type byte. The same byte means different layouts in different dialects and versions.

use super::format::{Dialect, Format};
use super::layout::{Layout, REDIS_TYPES};
use crate::rdb::error::{Error, Result};

impl Layout {
    /// The layout that a type byte stands for. Like a server, this accepts types that are newer than the file's header.
    #[inline]
    pub(crate) fn from_byte(byte: u8, format: Format) -> Result<Self> {
        Ok(match (byte, format.dialect) {
            (0..=5, _) => REDIS_TYPES[usize::from(byte)].1,
            (7, _) => Self::Module,
            (20, Dialect::Dragonfly) => Self::DragonflyJson,
            (30, _) if format.may_be_dragonfly() => Self::DragonflyJson,
            (31, _) if format.may_be_dragonfly() => Self::DragonflyHash,
            (32, _) if format.may_be_dragonfly() => Self::DragonflySet,
            (22, Dialect::Valkey) => Self::HashTtlValkey,
            (23, Dialect::Valkey) if format.holds(Self::PathHash) => Self::PathHash,
            // The table has no rows for the types 6 and 8.
            (9..=21, _) | (22..=28, Dialect::Redis) => REDIS_TYPES[usize::from(byte) - 2].1,
            (29..=32, _) if format.has_templates() => REDIS_TYPES[usize::from(byte) - 2].1,
            (64, Dialect::Redis) if format.version == 9 => Self::KeydbCron,
            _ => return Err(unknown_type(byte, format)),
        })
    }
}

#[cold]
fn unknown_type(byte: u8, format: Format) -> Error {
    const GCRA: &str = "the GCRA rate limiter of a specially built Redis";
    let what = match (byte, format.dialect) {
        (6, _) => "a module value from a Redis 4.0 preview, which only its module can skip",
        (33..=37, _) if format.may_be_dragonfly() => "a Dragonfly Bloom filter or sketch",
        (200..=240, _) if format.may_be_dragonfly() => "a Dragonfly compressed block, journal or search index",
        (29, Dialect::Redis) if format.version == 14 => GCRA,
        (33, Dialect::Redis) if format.version == 15 => GCRA,
        (242, Dialect::Valkey) if format.version == 81 => {
            "a command that Valkey has put in while sending the dump to a replica"
        }
        (100..=102, Dialect::Redis) => "a private Redis Enterprise opcode",
        _ if !format.is_known() => {
            return Error::unsupported(format!("record type {byte} is new in {format}"))
                .advise("look for a newer rdbfs");
        }
        _ => return Error::damaged(format!("{byte} is no value type or opcode of {format}")),
    };
    Error::unsupported(format!("record type {byte} is {what}; rdbfs cannot read past it"))
}
