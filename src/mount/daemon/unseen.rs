//! Warnings about what a dump holds and the mount does not show.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use super::service::Service;
use crate::dataset::union::Union;
use crate::index::keys::Ending;
use crate::index::{Answer, Blocked, Wait};
use crate::source::tail::Tail;
use crate::text::function::{library_name, library_path};

fn warnings(ending: &Ending, tail: Tail) -> Vec<String> {
    let mut warnings: Vec<String> = tail.warning().into_iter().collect();
    if ending.has_member_expiries {
        warnings.push(
            "KeyDB's expiries of members are saved with their keys, but the mount does not show them and a copied key or \
             a renamed member lacks them; `rdbfs export` has them"
                .into(),
        );
    }
    warnings
}

/// Of the libraries that shards have under one name, the mount shows the first.
fn differing_libraries(base: &Union) -> Answer<BTreeSet<String>> {
    let (mut codes, mut warnings) = (HashMap::new(), BTreeSet::new());
    for place in base.libraries()? {
        let code = base.code_at(&place)?;
        let path = library_path(&library_name(&code).unwrap_or_default());
        if *codes.entry(path.clone()).or_insert_with(|| code.clone()) != code {
            warnings.insert(format!("{path} differs between shards, and is shown as the first has it"));
        }
    }
    Ok(warnings)
}

/// Gives them now if the scans have ended, and otherwise when they do. Damage is in the status.
pub fn warn(service: Arc<Service>, base: Arc<Union>) {
    if let Err(Blocked::NotYet(Wait::Step(step))) = base.ending() {
        return step.then(Box::new(move || warn(service, base)));
    }
    for (part, input) in base.parts().iter().zip(base.inputs.all()) {
        let Ok(ending) = part.ending() else { continue };
        for warning in warnings(&ending, input.unseen(ending.tail)) {
            service.warn(part.input.about(warning));
        }
    }
    if base.inputs.are_shards() {
        for warning in differing_libraries(&base).unwrap_or_default() {
            service.warn(warning);
        }
    }
}
