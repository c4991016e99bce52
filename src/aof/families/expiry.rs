//! The arguments that set the expiry of a key or of a field.

use crate::aof::args::{Args, Outcome, UNKNOWN_ARGUMENTS};
use crate::aof::keyspace::Keyspace;

/// Servers log `Pxat`. The others are in old logs, and in those that people write.
#[derive(Clone, Copy)]
pub enum Unit {
    Ex,
    Px,
    Exat,
    Pxat,
}

impl Unit {
    pub fn named(keyword: &[u8]) -> Option<Self> {
        match keyword {
            b"EX" => Some(Self::Ex),
            b"PX" => Some(Self::Px),
            b"EXAT" => Some(Self::Exat),
            b"PXAT" => Some(Self::Pxat),
            _ => None,
        }
    }

    /// Takes a number, and gives Unix milliseconds.
    pub fn take(self, keys: &mut Keyspace<'_>, args: &mut Args<'_>) -> Outcome<i64> {
        let scale = if matches!(self, Self::Ex | Self::Exat) { 1000 } else { 1 };
        let ms = args.integer()?.checked_mul(scale).ok_or(UNKNOWN_ARGUMENTS)?;
        Ok(if matches!(self, Self::Ex | Self::Px) { keys.time_after(ms) } else { ms })
    }
}

/// What a write does to an expiry.
#[derive(Clone, Copy)]
pub enum Change {
    Keep,
    Clear,
    Set(i64),
}

impl Change {
    /// For an option that has just been taken. It fails for one that is not about expiries.
    pub fn take(option: &[u8], keys: &mut Keyspace<'_>, args: &mut Args<'_>) -> Outcome<Self> {
        match option {
            b"KEEPTTL" => Ok(Self::Keep),
            b"PERSIST" => Ok(Self::Clear),
            _ => Unit::named(option).ok_or(UNKNOWN_ARGUMENTS)?.take(keys, args).map(Self::Set),
        }
    }

    pub fn apply(self, old: Option<i64>) -> Option<i64> {
        match self {
            Self::Keep => old,
            Self::Clear => None,
            Self::Set(ms) => Some(ms),
        }
    }
}

/// Whether `NX`, `XX`, `GT` or `LT` lets an expiry be set. No expiry counts as the latest.
pub fn allows(condition: &[u8], old: Option<i64>, new: i64) -> Outcome<bool> {
    match condition {
        b"NX" => Ok(old.is_none()),
        b"XX" => Ok(old.is_some()),
        b"GT" => Ok(old.is_some_and(|old| new > old)),
        b"LT" => Ok(old.is_none_or(|old| new < old)),
        _ => Err(UNKNOWN_ARGUMENTS),
    }
}
