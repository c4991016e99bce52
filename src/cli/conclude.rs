//! The one place where what an answer lacks becomes sentences and an exit code.

use super::terminal::tell;
use crate::failure::{Failure, Result, code};
use crate::gaps::{Gap, Gaps, WithGaps};

/// Lets `present` print the answer, and then says what that lacks.
///
/// The exit codes 0 and 1 promise a complete answer, so a gap turns either of them into 6.
pub(crate) fn conclude<T>(answer: WithGaps<T>, present: impl FnOnce(T, &Gaps) -> Result<()>) -> Result<()> {
    let (value, gaps) = answer.into_value_and_gaps();
    let presented = present(value, &gaps);
    report(&gaps);
    match presented {
        Err(failure) if failure.code > code::NO_MATCH => Err(failure),
        _ if !gaps.found.is_empty() => Err(Failure::refused("")),
        presented => presented,
    }
}

/// Returns what a command needs in order to write or to judge, unless that has a gap. `refusal` is the failure to give then. Without
/// one, the user has accepted the gaps.
pub(crate) fn before_writing<T>(answer: WithGaps<T>, refusal: Option<Failure>) -> Result<T> {
    let (value, mut gaps) = answer.into_value_and_gaps();
    // Whoever asks for a salvage wants what is left.
    gaps.excuse(|gap| refusal.is_none() || matches!(gap, Gap::LostCommands(_)));
    report(&gaps);
    match refusal {
        Some(refusal) if !gaps.found.is_empty() => Err(refusal),
        _ => Ok(value),
    }
}

/// Prints gaps as warnings, for a command whose result does not depend on them.
pub(crate) fn warn_of(mut gaps: Gaps) {
    gaps.excuse(|_| true);
    report(&gaps);
}

fn report(gaps: &Gaps) {
    let notes = gaps.notes.iter().map(|note| format!("warning: {note:#}"));
    let found = gaps.found.iter().map(|gap| {
        let advice = if gap.what.is_of_missing_files() { "; add --partial if you mean only these files" } else { "" };
        format!("incomplete: {gap:#}{advice}")
    });
    for sentence in notes.chain(found) {
        for line in sentence.lines() {
            tell(line);
        }
    }
}
