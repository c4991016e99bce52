//! Function libraries, which every primary needs.

use super::Loader;
use crate::commands::restore::options::LoadMode;
use crate::server::access::NodeError;
use crate::server::link::NodeConnection;
use crate::server::resp;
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
        let mut load = resp::command("FUNCTION");
        load.arg("LOAD");
        if self.options.replaces {
            load.arg("REPLACE");
        }
        load.arg(code);
        let (mut is_lacking, mut is_there) = (false, false);
        for node in self.topology.primaries() {
            let mut link = NodeConnection::open(self.access, &self.topology.addresses[node], self.options.patience)?;
            if self.options.mode != LoadMode::Restore {
                let listed = link.require(resp::command("FUNCTION").arg("LIST").arg("LIBRARYNAME").arg(&name))?;
                is_lacking |= listed.items().is_empty();
                is_there |= !listed.items().is_empty();
                continue;
            }
            match link.ask(&load)?.refusal() {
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
