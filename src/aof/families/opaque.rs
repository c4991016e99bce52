//! Commands that rdbfs cannot compute: those of modules, and whole scripts. It only has to know which keys they write.

use std::sync::Arc;

use crate::aof::args::{Args, Outcome, Stop, keyword};
use crate::aof::effect::{Names, Opaque, Reach};
use crate::aof::value::Value;
use crate::index::{Snapshot, blocking};
use crate::rdb::time_series::{self, Series};
use crate::rdb::{Data, Kind, Result, StoredValue};
use crate::text::names::Ident;

/// The modules whose commands have their key first, apart from those that [`keys`] lists.
const MODULES: [&[u8]; 8] = [b"JSON.", b"BF.", b"CF.", b"CMS.", b"TOPK.", b"TDIGEST.", b"TS.", b"FT.SUG"];
const VECTOR_SETS: [&[u8]; 3] = [b"VADD", b"VREM", b"VSETATTR"];
/// Servers log these in another form, but people who write a log may not.
const ALWAYS_REWRITTEN: [&[u8]; 6] = [b"SPOP", b"INCRBYFLOAT", b"HINCRBYFLOAT", b"GEOADD", b"GETEX", b"HGETEX"];

pub fn is_of_known_module(name: &[u8]) -> bool {
    let name = keyword(name);
    MODULES.iter().any(|prefix| name.starts_with(prefix)) || VECTOR_SETS.contains(&&name[..])
}

pub fn is_of_time_series(name: &[u8]) -> bool {
    keyword(name).starts_with(b"TS.")
}

/// `name` is in upper case.
pub fn keys<'a>(name: &[u8], mut args: Args<'a>) -> Outcome<Opaque<'a>> {
    let only = |written: Names<'a>| Opaque { written, ..Opaque::default() };
    let first = args.0.iter().copied().take(1).collect();
    Ok(match name {
        b"JSON.MSET" | b"TS.MADD" => only(args.rest()?.iter().copied().step_by(3).collect()),
        b"TS.CREATERULE" | b"TS.DELETERULE" => only([args.word()?, args.word()?].into()),
        _ if is_of_known_module(name) || ALWAYS_REWRITTEN.contains(&name) => only(args.word().and(Ok(first))?),
        // These change an index, which is a module's own record.
        _ if name.starts_with(b"FT.") || name.starts_with(b"_FT.") => {
            Opaque { reach: Reach::ModuleRecords, ..Opaque::default() }
        }
        b"EVAL" | b"EVALSHA" | b"FCALL" => {
            args.word()?;
            let declared = args.counted(1).unwrap_or_default();
            Opaque { written: declared.into(), suspects: args.0, reach: Reach::AnyKey }
        }
        _ => Opaque { written: first, suspects: args.0.get(1..).unwrap_or_default(), reach: Reach::AnyKey },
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

/// The series that the compaction rules of one in the base write to, in whatever db it is.
pub fn linked_series(base: &Arc<Snapshot>, name: &[u8]) -> Result<Vec<Vec<u8>>> {
    let dbs: Vec<u32> = base.index().catalog.dbs.keys().copied().collect();
    let mut linked = Vec::new();
    for db in dbs {
        let Some((_, key)) = blocking(|| base.find(db, &Ident::of_bytes(name)))? else { continue };
        let rules = with_series(&key.value, |series| Ok(series?.settings.rules))?;
        linked.extend(rules.into_iter().flatten().map(|rule| rule.destination.name));
    }
    Ok(linked)
}

pub fn check_can_be_renamed(value: &Value) -> Outcome {
    match value {
        Value::Stored(stored) if with_series(stored, |_| Ok(()))?.is_some() => {
            Err(Stop::Unknown("gives another name to a time series, which holds its own"))
        }
        _ => Ok(()),
    }
}
