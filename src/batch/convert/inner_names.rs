//! Key names inside module values, which have to follow a key that gets another name.

use super::Options;
use crate::rdb::module::Module;
use crate::rdb::time_series::{self, Series};
use crate::rdb::{Error, Result, vector_set};

pub enum Renaming {
    Needless,
    Done(Module),
    /// The module's layout is not known, and one of its strings is the key's old name.
    Doubtful,
}

/// `given` is the key's name in the input, and `name` the one in the output.
pub fn follow(value: &Module, given: &[u8], name: &[u8], options: &Options) -> Result<Renaming> {
    if !value.is_of(time_series::MODULE) {
        let is_doubtful = given != name && !vector_set::is_known(value) && value.has_string(given)?;
        return Ok(if is_doubtful { Renaming::Doubtful } else { Renaming::Needless });
    }
    let series = match Series::read(value) {
        Err(error) if error.io().is_none() && options.renames.is_empty() => return Ok(Renaming::Needless),
        series => series?,
    };
    if series.name() != given && series.links().next().is_some() {
        return Err(Error::unfit(
            "this time series holds another name than its key's, and has compaction rules; rename such keys only with --rename",
        ));
    }
    if series.name() == name && series.links().all(|link| options.renamed(link).is_none()) {
        return Ok(Renaming::Needless);
    }
    series.renamed(name, |link| options.renamed(link).unwrap_or_else(|| link.to_vec())).map(Renaming::Done)
}
