//! Comparing with a running server, which is written to while it is read. The keys that differ are fetched again, and
//! only those that still differ are reported.

use std::path::Path;
use std::time::Duration;

use super::keys::MOST_SUSPECTS;
use super::{Compared, DiffError, DiffOptions, DiffWarning, compare, of_both};
use crate::dataset::Dataset;
use crate::dataset::key_list::KeyList;
use crate::dataset::scan::Out;
use crate::dataset::select::Selector;
use crate::gaps::WithGaps;
use crate::server::copy::Wanted;
use crate::text::time;

/// The pauses before each further look. They give a write the time to get from one server to the other.
const PAUSES_MS: [u64; 3] = [100, 500, 1500];

/// Copies some keys anew, and returns a dataset for each side that is a server.
pub(crate) type CopyAgain<'c> = &'c dyn Fn(&Wanted) -> Result<[Option<Dataset>; 2], DiffError>;

/// Like [`super::run`]. It narrows `selector` to the keys that it looks at again.
pub(crate) fn run(
    (mut datasets, paths): ([Dataset; 2], [&Path; 2]),
    selector: &mut Selector,
    options: &DiffOptions<'_>,
    copy_again: CopyAgain<'_>,
    out: Out<'_>,
) -> Result<WithGaps<Compared>, DiffError> {
    let collecting = DiffOptions {
        decodes: options.decodes,
        rules: options.rules,
        ttl_tolerance: options.ttl_tolerance,
        only_collects: true,
        ..DiffOptions::default()
    };
    selector.keeps_records = selector.takes_records();
    // Only the first look covers all keys, so its gaps are those of the answer.
    let mut first_gaps = None;
    let mut has_too_many = false;
    for pause in PAUSES_MS {
        let [first, second] = datasets.each_ref().map(Dataset::for_pass);
        let (mut found, gaps) = compare([&first, &second], selector, &collecting, &mut std::io::sink())?;
        found.has_keys |= first_gaps.is_some();
        let gaps = first_gaps.get_or_insert(gaps);
        if found.differences == 0 {
            return Ok(of_both(gaps.clone(), paths).with(found));
        }
        has_too_many = found.suspects.len() == MOST_SUSPECTS;
        if has_too_many {
            break;
        }
        std::thread::sleep(Duration::from_millis(pause));
        selector.listed = Some(KeyList::of(&found.suspects));
        let names = found.suspects.into_iter().map(|(db, name)| (Some(db), name)).collect();
        let copies = copy_again(&Wanted { dbs: selector.dbs.clone(), names: Some(names), is_second_look: true })?;
        selector.now = time::now_ms();
        let has_stored_side = copies.iter().any(Option::is_none);
        for (dataset, copy) in datasets.iter_mut().zip(copies) {
            if let Some(copy) = copy {
                *dataset = copy;
            }
        }
        // A dump will not catch up with the server, so one more look is enough.
        if has_stored_side {
            break;
        }
    }
    let (mut compared, gaps) = compare(datasets.each_ref(), selector, options, out)?;
    compared.has_keys = true;
    if has_too_many {
        compared.warnings.add(DiffWarning::TooManyToRecheck, || None);
    }
    Ok(of_both(first_gaps.unwrap_or(gaps), paths).with(compared))
}
