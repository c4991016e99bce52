//! Key names inside module values, which must change when the key is renamed.

use super::options::ConvertOptions;
use crate::advice::Advice;
use crate::rdb::module::Module;
use crate::rdb::time_series::{self, Series};
use crate::rdb::{Error, Result, vector_set};

pub(crate) enum InnerNames {
    Needless,
    Done(Module),
    /// The value holds a key name that rdbfs cannot update.
    Doubtful,
}

/// Updates the key names inside a module value. `given` is the key's name in the input, and `name` is its name in the
/// output.
pub(crate) fn follow(value: &Module, given: &[u8], name: &[u8], options: &ConvertOptions) -> Result<InnerNames> {
    if !value.is_of(time_series::MODULE) {
        let is_doubtful = given != name && !vector_set::is_known(value) && value.has_string(given)?;
        return Ok(if is_doubtful { InnerNames::Doubtful } else { InnerNames::Needless });
    }
    let series = match Series::read(value) {
        Err(error) if error.io().is_none() && options.renames.is_empty() => return Ok(InnerNames::Needless),
        series => series?,
    };
    // The key was renamed earlier without its value, so the current names of the series that it links to are unknown.
    if series.name() != given && series.links().next().is_some() {
        return match (series.name() == name, given == name) {
            (true, _) => Ok(InnerNames::Needless),
            (false, true) => Ok(InnerNames::Doubtful),
            (false, false) => Err(Error::unfit(format!(
                "a time series with compaction rules holds another name than its key's; {}",
                Advice::RenameSeriesBack
            ))),
        };
    }
    if series.name() == name && series.links().all(|link| options.renamed(link).is_none()) {
        return Ok(InnerNames::Needless);
    }
    series.renamed(name, |link| options.renamed(link).unwrap_or_else(|| link.to_vec())).map(InnerNames::Done)
}
