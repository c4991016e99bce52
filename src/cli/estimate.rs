//! The arguments that say which server's memory is estimated.

use std::path::{Path, PathBuf};

use clap::Args;

use super::input::{DumpArguments, local_path};
use super::offered;
use super::selectors::read_text;
use super::terminal::tell;
use crate::dataset::select::Selector;
use crate::failure::{Failure, Result};
use crate::footprint::{Assumptions, ServerSettings};
use crate::rdb::server::Server;

#[derive(Args)]
pub(crate) struct Estimate {
    /// Estimate the memory in this server [default: the one that wrote the dump]
    #[arg(long = "for", value_name = "SERVER", value_parser = offered::servers())]
    server: Option<Server>,
    /// Take that server's thresholds from this redis.conf, or from what `CONFIG GET '*'` printed
    #[arg(long, value_name = "FILE", value_parser = local_path())]
    config: Option<PathBuf>,
}

fn read_settings(path: &Path) -> Result<ServerSettings> {
    /// This is far more than any configuration file has, and small enough to read if the user names a dump by mistake.
    const LONGEST: u64 = 16 << 20;
    let text = read_text(path, LONGEST)?;
    let settings =
        ServerSettings::parse(&text).map_err(|error| Failure::usage(format!("{}: {error}", path.display())))?;
    for file in &settings.includes {
        tell(format!("warning: {} includes {file}, which is not read; give the two joined with cat", path.display()));
    }
    if !settings.is_given {
        tell(format!("warning: {} has no setting that bears on memory, so the defaults hold", path.display()));
    }
    Ok(settings)
}

impl Estimate {
    pub(crate) fn is_given(&self) -> bool {
        self.server.is_some() || self.config.is_some()
    }

    /// Builds a selector that estimates the memory of keys for the chosen server.
    pub(crate) fn selector(&self, dump: &DumpArguments) -> Result<Selector> {
        let mut selector = dump.selector()?;
        selector.bounds.assumptions = Assumptions {
            release: self.server.as_ref().map(|server| server.release),
            settings: self.config.as_deref().map(read_settings).transpose()?,
        };
        Ok(selector)
    }
}
