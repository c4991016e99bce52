//! Function libraries, which every primary needs.

use super::Loader;
use crate::commands::restore::options::LoadMode;
use crate::server::access::NodeError;
use crate::server::link::{self, NodeConnection};
use crate::text::function::{library_name, library_path};

#[derive(Clone, Copy)]
pub(crate) enum LibraryOutcome {
    /// At least one primary has loaded the library.
    Taken,
    Kept,
}

impl Loader<'_> {
    pub(crate) fn library(&mut self, code: &[u8]) -> Result<LibraryOutcome, NodeError> {
        let name = library_name(code).unwrap_or_default();
        let mut load = redis::cmd("FUNCTION");
        load.arg("LOAD").arg(self.options.replaces.then_some("REPLACE")).arg(code);
        let (mut is_lacking, mut is_there) = (false, false);
        for node in self.topology.primaries() {
            let mut link = NodeConnection::open(self.access, &self.topology.addresses[node], self.options.patience)?;
            if self.options.mode != LoadMode::Restore {
                let listed = link.require(redis::cmd("FUNCTION").arg("LIST").arg("LIBRARYNAME").arg(&name))?;
                is_lacking |= link::items(&listed).is_empty();
                is_there |= !link::items(&listed).is_empty();
                continue;
            }
            match link::refusal(&link.ask(&load)?) {
                None => is_lacking = true,
                Some((_, details)) if details.starts_with("Library") && details.ends_with("already exists") => {}
                Some((code, details)) => return Err(link.node_error(format!("{code} {details}"))),
            }
        }
        let (word, outcome) = match self.options.replaces {
            true if is_there => ("replace", LibraryOutcome::Taken),
            false if !is_lacking => ("keep", LibraryOutcome::Kept),
            _ => ("add", LibraryOutcome::Taken),
        };
        self.list(word, || library_path(&name));
        Ok(outcome)
    }
}
