//! Commands that rdbfs cannot compute: module commands, and scripts that are logged whole. For these it only works out
//! which keys they write, so that it can mark those as unknown.

use std::sync::Arc;

use crate::aof::args::{Args, CommandError, CommandResult, keyword};
use crate::aof::effect::{Names, SideEffects, UncomputedCommand};
use crate::aof::value::ReplayedValue;
use crate::index::{Snapshot, blocking};
use crate::rdb::time_series::{self, Series};
use crate::rdb::{Data, Kind, Result, StoredValue};
use crate::text::names::Ident;

/// The prefixes of module commands whose first argument is their key. [`keys`] lists the exceptions.
const MODULES: [&[u8]; 8] = [b"JSON.", b"BF.", b"CF.", b"CMS.", b"TOPK.", b"TDIGEST.", b"TS.", b"FT.SUG"];
const VECTOR_SETS: [&[u8]; 3] = [b"VADD", b"VREM", b"VSETATTR"];
/// A server always logs these commands in another form, but a hand-written log may contain them.
const ALWAYS_REWRITTEN: [&[u8]; 6] = [b"SPOP", b"INCRBYFLOAT", b"HINCRBYFLOAT", b"GEOADD", b"GETEX", b"HGETEX"];

pub(crate) fn is_of_known_module(name: &[u8]) -> bool {
    let name = keyword(name);
    MODULES.iter().any(|prefix| name.starts_with(prefix)) || VECTOR_SETS.contains(&&name[..])
}

pub(crate) fn is_of_time_series(name: &[u8]) -> bool {
    keyword(name).starts_with(b"TS.")
}

/// Returns the keys that a command may write. `name` must be in upper case.
pub(crate) fn keys<'a>(name: &[u8], mut args: Args<'a>) -> CommandResult<UncomputedCommand<'a>> {
    let only = |written: Names<'a>| UncomputedCommand { written, ..UncomputedCommand::default() };
    let first = args.0.iter().copied().take(1).collect();
    Ok(match name {
        b"JSON.MSET" | b"TS.MADD" => only(args.rest()?.iter().copied().step_by(3).collect()),
        b"TS.CREATERULE" | b"TS.DELETERULE" => only([args.word()?, args.word()?].into()),
        _ if is_of_known_module(name) || ALWAYS_REWRITTEN.contains(&name) => only(args.word().and(Ok(first))?),
        // These commands change a search index, which a dump stores as a module's own record and not as a key.
        _ if name.starts_with(b"FT.") || name.starts_with(b"_FT.") => {
            UncomputedCommand { reach: SideEffects::ModuleRecords, ..UncomputedCommand::default() }
        }
        b"EVAL" | b"EVALSHA" | b"FCALL" => {
            args.word()?;
            let declared = args.counted(1).unwrap_or_default();
            UncomputedCommand { written: declared.into(), suspects: args.0, reach: SideEffects::AnyKey }
        }
        _ => UncomputedCommand {
            written: first,
            suspects: args.0.get(1..).unwrap_or_default(),
            reach: SideEffects::AnyKey,
        },
    })
}

fn with_series<T>(value: &StoredValue, work: impl FnOnce(Result<Series>) -> Result<T>) -> Result<Option<T>> {
    if value.kind != Kind::Module {
        return Ok(None);
    }
    value.open(|encoded| match encoded.data(&mut Vec::new())? {
        Data::Module(module) if module.is_of(time_series::MODULE) => work(Series::read(&module)).map(Some),
        _ => Ok(None),
    })
}

/// Returns the destinations of the compaction rules of the time series with this name, in any db of the base.
pub(crate) fn linked_series(base: &Arc<Snapshot>, name: &[u8]) -> Result<Vec<Vec<u8>>> {
    let dbs: Vec<u32> = base.index().catalog.dbs.keys().copied().collect();
    let mut linked = Vec::new();
    for db in dbs {
        let Some((_, key)) = blocking(|| base.find(db, &Ident::of_bytes(name)))? else { continue };
        let rules = with_series(&key.value, |series| Ok(series?.settings.rules))?;
        linked.extend(rules.into_iter().flatten().map(|rule| rule.destination.name));
    }
    Ok(linked)
}

/// Fails for a time series, because its value contains the name of its own key.
pub(crate) fn check_can_be_renamed(value: &ReplayedValue) -> CommandResult {
    match value {
        ReplayedValue::Stored(stored) if with_series(stored, |_| Ok(()))?.is_some() => {
            Err(CommandError::Unknown("gives another name to a time series, which holds its own"))
        }
        _ => Ok(()),
    }
}
