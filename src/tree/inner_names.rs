//! Some module values contain their key's name. This module updates that name when the key gets another one.

use super::call::SlowWork;
use super::plan::Plan;
use super::{Cause, Result};
use crate::advice::Advice;
use crate::rdb::module::Module;
use crate::rdb::time_series::{self, Series};
use crate::rdb::{self, Data, Format, Kind, Layout, StoredValue, transcode, vector_set};
use crate::store::{Edit, KeyBody, KeyId, OverlayKey};
use crate::text::names::key_path;

const LINKED: &str = "a time series with compaction rules cannot get another name or db, as it and others hold each \
    other's names";

#[derive(Clone)]
enum InnerRename {
    Needless,
    /// The new value, and its size.
    Done(StoredValue, u64),
    /// The module's layout is not known, and one of its strings is the key's old name.
    Doubtful,
    /// The time series has compaction rules that link it to other series, which would all have to change with it.
    Linked,
}

fn rename(value: &Module, key: &OverlayKey, before: Option<&OverlayKey>, format: Format) -> rdb::Result<InnerRename> {
    if !value.is_of(time_series::MODULE) {
        return Ok(match before {
            Some(old) if old.name != key.name && !vector_set::is_known(value) && value.has_string(&old.name)? => {
                InnerRename::Doubtful
            }
            _ => InnerRename::Needless,
        });
    }
    let series = Series::read(value).map_err(rdb::Error::into_invalid)?;
    let has_left_db = before.is_some_and(|old| old.db != key.db);
    if (series.name() != key.name || has_left_db) && series.links().next().is_some() {
        return Ok(InnerRename::Linked);
    }
    if series.name() == key.name {
        return Ok(InnerRename::Needless);
    }
    let renamed = series.renamed(&key.name, <[u8]>::to_vec)?;
    let (value, size) = transcode::store(&mut Data::Module(renamed), format, true)?;
    Ok(InnerRename::Done(value, size))
}

/// Updates the name inside a key's value. Call this after writing the key, or after moving it from `before`.
pub(crate) fn follow(plan: &mut Plan<'_>, id: KeyId, before: Option<&OverlayKey>) -> Result<()> {
    let data = plan.scene().data;
    let key = plan.scene().key(id)?;
    let Some(value) =
        key.stored().filter(|value| value.kind == Kind::Module && value.layout == Layout::Module).cloned()
    else {
        return Ok(());
    };
    let (its_key, before, format) = (key.clone(), before.cloned(), data.format());
    let job = SlowWork::Rename(value.clone(), key.name.clone());
    let renaming = plan.call.work(data.is_long(id, &key), job, move || {
        value.open(|value| match value.data(&mut Vec::new())? {
            Data::Module(module) => rename(&module, &its_key, before.as_ref(), format),
            _ => Ok(InnerRename::Needless),
        })
    })?;
    match renaming {
        InnerRename::Needless => {}
        InnerRename::Done(value, held) => {
            plan.apply(Edit::Put(OverlayKey { body: KeyBody::Stored(value), held, ..(*key).clone() }.into()))?;
        }
        InnerRename::Doubtful => {
            plan.warn(format!("{} still holds its old name inside its module value", key_path(key.db, &key.name)));
        }
        InnerRename::Linked => return Err(Cause::NotInMount(LINKED, Advice::RenameSeriesTogether).into()),
    }
    Ok(())
}
