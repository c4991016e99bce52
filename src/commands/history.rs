//! `history`: the backups of a timeline, and what has changed from each to the next.

use std::collections::HashSet;

use super::diff::{self, DiffError, DiffOptions, DiffWarning, Side, Stamp};
use crate::dataset::scan::{Out, Piece, RunKeys, RunOutput};
use crate::dataset::select::{ExactName, Scope, Selector};
use crate::dataset::timeline::DatedBackup;
use crate::dataset::{Backup, Dataset, OpenOptions, side_by_side};
use crate::gaps::{Gap, Gaps, WithGaps};
use crate::rdb::{Fault, Result};
use crate::source::archive;
use crate::source::location::StorageKind;
use crate::source::remote::REQUESTS_AT_ONCE;
use crate::sys::thread;
use crate::tally::Tally;
use crate::text::names::printable;

/// The number of backups that are open at a time, apart from the one that they are compared with.
const OPEN_AT_ONCE: usize = 4;

/// Hears what share of the backups has been read, from 0 to 1. It gets `None` before anything is printed.
pub(crate) type Progress<'a> = &'a mut dyn FnMut(Option<f64>);

/// Opens each backup and lets `read` work on it, a few side by side. `visit` then gets those that are whole, in order. A
/// key that an incomplete backup lacks would look as if it had been removed, so such a backup is only named in the gaps.
///
/// `needs_only_index` says that `read` is short work if there is an index. Many remote backups are then read at once.
pub(crate) fn each_whole<'t, T: Send>(
    timeline: &'t [DatedBackup],
    (options, progress): (&OpenOptions, Progress<'_>),
    needs_only_index: bool,
    read: impl Fn(&Dataset) -> Result<(T, Gaps)> + Sync,
    mut visit: impl FnMut(&'t DatedBackup, Dataset, T, &mut Gaps) -> Result<()>,
) -> Result<Gaps> {
    let open = |backup: &DatedBackup| {
        let dataset = Backup::find(&backup.location, options)?.load(options, &mut |_| {})?;
        let (value, mut gaps) = read(&dataset)?;
        gaps.merge(dataset.notes());
        if let Some(name) = backup.missing_shard.clone().filter(|_| gaps.found.is_empty()) {
            gaps.add(Gap::VanishedShard(name));
        }
        Ok((dataset, value, gaps))
    };
    let is_indexed = |backup: &DatedBackup| {
        !archive::is_named_as_one(backup.path())
            && Backup::find(&backup.location, options).is_ok_and(|found| found.is_indexed())
    };
    let (mut gaps, mut rest, mut goes_wide) = (Gaps::default(), timeline, needs_only_index);
    goes_wide &= timeline.first().is_some_and(|first| first.location.storage_kind() == StorageKind::Remote);
    while !rest.is_empty() {
        progress(Some(1.0 - rest.len() as f64 / timeline.len() as f64));
        let next = Vec::from_iter(rest.iter().take(if goes_wide { REQUESTS_AT_ONCE } else { 0 }));
        let indexed = thread::map_in_parallel("backup", next.len(), next, is_indexed, &mut |_| {});
        let indexed = indexed.into_iter().take_while(|is_indexed| *is_indexed).count();
        let some = rest.split_off(..indexed.max(OPEN_AT_ONCE).min(rest.len())).unwrap_or_default();
        let opened: Vec<Result<(Dataset, T, Gaps)>> = match indexed == some.len() {
            true => thread::map_in_parallel("backup", indexed, Vec::from_iter(some), open, &mut |_| {}),
            false => side_by_side(some, open),
        };
        progress(None);
        for (backup, opened) in some.iter().zip(opened) {
            match opened {
                Ok((dataset, value, own)) => {
                    let is_whole = own.found.is_empty();
                    gaps.merge(own.about(Some(backup.path())));
                    if is_whole {
                        visit(backup, dataset, value, &mut gaps)?;
                    } else {
                        gaps.add(Gap::SkippedBackup(backup.name.clone(), None));
                    }
                }
                Err(error) => gaps.add(Gap::SkippedBackup(backup.name.clone(), Some(error))),
            }
        }
    }
    Ok(gaps)
}

pub(crate) fn name_width(timeline: &[DatedBackup]) -> usize {
    timeline.iter().map(|backup| printable(&backup.name).chars().count()).max().unwrap_or(0)
}

/// A backup, with its number of keys and the size of its files.
pub(crate) struct ListedBackup<'t> {
    pub(crate) backup: &'t DatedBackup,
    pub(crate) keys: u64,
    pub(crate) bytes: u64,
}

pub(crate) fn backups<'t>(
    timeline: &'t [DatedBackup],
    opening: (&OpenOptions, Progress<'_>),
) -> Result<WithGaps<Vec<ListedBackup<'t>>>> {
    let mut listed = Vec::new();
    let gaps = each_whole(timeline, opening, true, Dataset::count_keys, |backup, dataset, keys, _| {
        listed.push(ListedBackup { backup, keys, bytes: dataset.size().unwrap_or(0) });
        Ok(())
    })?;
    Ok(gaps.with(listed))
}

#[derive(Default)]
pub(crate) struct Changes {
    pub(crate) count: u64,
    pub(crate) warnings: Tally<DiffWarning>,
}

/// Writes what each backup has changed in the selected keys. Whatever the first one has is added.
pub(crate) fn changes(
    timeline: &[DatedBackup],
    opening: (&OpenOptions, Progress<'_>),
    selector: &Selector,
    form: DiffOptions<'_>,
    out: Out<'_>,
) -> Result<WithGaps<Changes>> {
    let (mut changes, width) = (Changes::default(), name_width(timeline));
    let (mut earlier, mut earlier_name) = (Dataset::without_keys()?, "");
    // This scan finds the gaps before anything is printed, and leaves the index that the comparisons use.
    let scan = |dataset: &Dataset| {
        let gaps =
            dataset.for_pass().scan(Scope::keys(selector), |keys, _, (): &mut ()| keys.each(|_| Ok(())), |_| Ok(()))?;
        Ok(((), gaps))
    };
    let gaps = each_whole(timeline, opening, selector.exact_names(16).is_some(), scan, |backup, dataset, (), gaps| {
        let stamp = Stamp { backup: &backup.name, time: backup.time, width };
        let options = DiffOptions { stamp: Some(stamp), stat: None, ..form };
        match diff::compare([&earlier, &dataset], selector, &options, out) {
            // The scans have reported the gaps of both.
            Ok((compared, _gaps)) => {
                changes.count += compared.differences;
                changes.warnings.merge(compared.warnings);
            }
            Err(DiffError { error, .. }) if matches!(error.fault(), Fault::Io(_)) && out.flush().is_err() => {
                return Err(error);
            }
            Err(DiffError { side: Side::Second, error }) => {
                gaps.add(Gap::SkippedBackup(backup.name.clone(), Some(error)));
                return Ok(());
            }
            Err(DiffError { side: Side::First, error }) => {
                gaps.add(Gap::SkippedBackup(earlier_name.into(), Some(error)))
            }
        }
        (earlier, earlier_name) = (dataset, &backup.name);
        Ok(out.flush()?)
    })?;
    Ok(gaps.with(changes))
}

/// Returns the first backup that has each distinct version of a key. A version is a value together with its expiry.
pub(crate) fn versions<'t>(
    timeline: &'t [DatedBackup],
    options: &OpenOptions,
    key: ExactName,
) -> Result<(Vec<&'t DatedBackup>, Gaps)> {
    let (selector, hashing) = (Selector { one_key: vec![key], ..Selector::default() }, diff::Hashing::new());
    let hash_version = |keys: RunKeys<'_>, _: &mut RunOutput<'_>, version: &mut Option<u64>| {
        keys.selected(|walker| {
            *version = Some(
                selector.fields().with_key(walker, &mut Vec::new(), |head, data| hashing.key_content(head, data))?,
            );
            Ok(())
        })
    };
    let version_in = |dataset: &Dataset| {
        let mut version = None;
        let gaps = dataset.scan(Scope::keys(&selector), hash_version, |piece| {
            if let Piece::Found(found @ Some(_)) = piece {
                version = found;
            }
            Ok(())
        })?;
        Ok((version, gaps))
    };
    let (mut seen, mut firsts) = (HashSet::new(), Vec::new());
    let gaps = each_whole(timeline, (options, &mut |_| {}), true, version_in, |backup, _, version, _| {
        firsts.extend(version.filter(|version| seen.insert(*version)).map(|_| backup));
        Ok(())
    })?;
    Ok((firsts, gaps))
}
