//! The test harness itself: an assertion must not pass because its command crashed.

use crate::support::Sandbox;

#[test]
#[should_panic(expected = "failed inside a substitution")]
fn a_failure_in_a_command_substitution_fails_the_test() {
    Sandbox::new().sh(r#"is "$(rdbfs ls missing.rdb | sort)" ''"#);
}

#[test]
#[should_panic(expected = "failed inside a substitution")]
fn a_failure_in_a_process_substitution_fails_the_test() {
    Sandbox::new().sh("holds <(rdbfs get missing.rdb key) ''");
}

#[test]
#[should_panic(expected = "exited 3, not 1")]
fn another_failure_than_the_expected_one_fails_the_test() {
    Sandbox::new().sh(r#"is "$(exiting 1 rdbfs get missing.rdb key)" ''"#);
}

#[test]
fn an_expected_failure_passes() {
    Sandbox::new().sh(r#"is "$(exiting 1 rdbfs get dump.rdb missing)" ''"#);
}
