//! Warnings about what a dump holds and the mount does not show.

use std::sync::Arc;

use super::overwrite_hazards::OWN_COMMANDS;
use super::service::Service;
use crate::snapshot::index::Ending;
use crate::snapshot::tail::Tail;
use crate::snapshot::{Blocked, Snapshot, Wait};

fn warnings(ending: &Ending, is_writable: bool) -> Vec<String> {
    let mut warnings: Vec<String> = match ending.tail {
        Tail::Commands if is_writable => vec![OWN_COMMANDS.into()],
        tail => tail.warning().into_iter().collect(),
    };
    if ending.has_member_expiries {
        warnings.push(
            "KeyDB's expiries of members are saved with their keys, but the mount does not show them and a copied key or \
             a renamed member lacks them; `rdbfs export` has them"
                .into(),
        );
    }
    warnings
}

/// Gives them now if the scan has ended, and otherwise when it does.
pub fn warn(service: Arc<Service>, snapshot: Arc<Snapshot>) {
    match snapshot.ending() {
        Ok(ending) => {
            let mut tree = service.tree.lock();
            for warning in warnings(&ending, tree.read_only().is_none()) {
                tree.notices.warn(warning);
            }
        }
        Err(Blocked::NotYet(Wait::Step(step))) => step.then(Box::new(move || warn(service, snapshot))),
        // Damage is in the status.
        Err(_) => {}
    }
}
