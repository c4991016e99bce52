//! The arguments that set the expiry of a key or of a field.

use crate::aof::args::{Args, CommandError, CommandResult, UNKNOWN_ARGUMENTS};
use crate::aof::keyspace::Keyspace;

/// The unit of an expiry argument, and whether it is relative. Servers log `Pxat`; the others occur in old and
/// hand-written logs.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum ExpiryUnit {
    Ex,
    Px,
    Exat,
    Pxat,
}

impl ExpiryUnit {
    pub(crate) fn named(keyword: &[u8]) -> Option<Self> {
        match keyword {
            b"EX" => Some(Self::Ex),
            b"PX" => Some(Self::Px),
            b"EXAT" => Some(Self::Exat),
            b"PXAT" => Some(Self::Pxat),
            _ => None,
        }
    }

    pub(crate) fn unix_ms(self, keys: &mut Keyspace<'_>, number: i64) -> CommandResult<i64> {
        let scale = if matches!(self, Self::Ex | Self::Exat) { 1000 } else { 1 };
        let ms = number.checked_mul(scale).ok_or(UNKNOWN_ARGUMENTS)?;
        Ok(if matches!(self, Self::Ex | Self::Px) { keys.time_after(ms) } else { ms })
    }
}

/// What a write does to an expiry.
#[derive(Clone, Copy)]
pub(crate) enum ExpiryChange {
    Keep,
    Clear,
    Set(i64),
}

impl ExpiryChange {
    pub(crate) fn apply(self, old: Option<i64>) -> Option<i64> {
        match self {
            Self::Keep => old,
            Self::Clear => None,
            Self::Set(ms) => Some(ms),
        }
    }
}

/// The expiry option of a `SET`, `MSETEX` or `HSETEX`, while its arguments are parsed.
#[derive(Default)]
pub(crate) enum ExpiryOption {
    #[default]
    Absent,
    KeepTtl,
    Time(ExpiryUnit, i64),
}

impl ExpiryOption {
    /// Parses an option whose name has just been taken from `args`. Any option that is not about expiries is unknown.
    pub(crate) fn take(&mut self, option: &[u8], args: &mut Args<'_>) -> CommandResult {
        let new = match option {
            b"KEEPTTL" => Self::KeepTtl,
            _ => Self::Time(ExpiryUnit::named(option).ok_or(UNKNOWN_ARGUMENTS)?, args.integer()?),
        };
        match (std::mem::replace(self, new), &*self) {
            (Self::Absent, _) | (Self::KeepTtl, Self::KeepTtl) => Ok(()),
            (Self::Time(old, _), Self::Time(new, _)) if old == *new => Ok(()),
            // A server logs `MSETEX … EX 1 EX 2` as `EX 1 PXAT …`, and then refuses that when it loads the log.
            _ => Err(CommandError::Refused("it has two kinds of expiry option")),
        }
    }

    pub(crate) fn change(self, keys: &mut Keyspace<'_>) -> CommandResult<ExpiryChange> {
        match self {
            Self::Absent => Ok(ExpiryChange::Clear),
            Self::KeepTtl => Ok(ExpiryChange::Keep),
            Self::Time(unit, number) => unit.unix_ms(keys, number).map(ExpiryChange::Set),
        }
    }
}

/// An option of the `EXPIRE` and `HEXPIRE` commands that makes them depend on the present expiry.
#[derive(Clone, Copy)]
pub(crate) enum ExpiryCondition {
    Nx,
    Xx,
    Gt,
    Lt,
}

impl ExpiryCondition {
    pub(crate) fn named(keyword: &[u8]) -> CommandResult<Self> {
        match keyword {
            b"NX" => Ok(Self::Nx),
            b"XX" => Ok(Self::Xx),
            b"GT" => Ok(Self::Gt),
            b"LT" => Ok(Self::Lt),
            _ => Err(UNKNOWN_ARGUMENTS),
        }
    }

    /// Returns whether the new expiry may be set. For `GT` and `LT`, having no expiry counts as expiring last.
    pub(crate) fn allows(self, old: Option<i64>, new: i64) -> bool {
        match self {
            Self::Nx => old.is_none(),
            Self::Xx => old.is_some(),
            Self::Gt => old.is_some_and(|old| new > old),
            Self::Lt => old.is_none_or(|old| new < old),
        }
    }
}
