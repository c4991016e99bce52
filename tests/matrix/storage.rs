//! Object stores, against MinIO and Azurite. `scripts/test` has the tests that need only nginx.

use crate::support::Sandbox;

#[test]
fn a_prefix_in_s3_is_a_directory() {
    Sandbox::new().script("s3_inputs", &[]);
}

#[test]
fn an_object_appears_whole_and_replaces_nobody_elses() {
    Sandbox::new().script("s3_outputs", &[]);
}

#[test]
fn azure_is_read_and_written() {
    Sandbox::new().script("azure", &[]);
}

#[test]
fn google_is_read() {
    Sandbox::new().script("google", &[]);
}
