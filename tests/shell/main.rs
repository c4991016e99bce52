//! Each `.sh` file in the directories beside this one is a test. It runs in a sandbox that holds the sample as
//! `dump.rdb`, with the functions of `tests/support/prelude.sh`.

#[path = "../support/mod.rs"]
mod support;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use libtest_mimic::{Arguments, Trial};
use support::{Sandbox, project};

fn sorted_entries(dir: &Path) -> Vec<PathBuf> {
    let mut paths: Vec<PathBuf> = fs::read_dir(dir).unwrap().map(|entry| entry.unwrap().path()).collect();
    paths.sort();
    paths
}

fn main() -> ExitCode {
    let top = project("tests/shell");
    let mut trials = Vec::new();
    for area in sorted_entries(&top).into_iter().filter(|path| path.is_dir()) {
        for script in sorted_entries(&area) {
            let name = script.strip_prefix(&top).unwrap().with_extension("").display().to_string();
            trials.push(Trial::test(name, move || {
                Sandbox::new().sh_file(&script);
                Ok(())
            }));
        }
    }
    let mut arguments = Arguments::from_args();
    if let Ok(threads) = std::env::var("RUST_TEST_THREADS") {
        arguments.test_threads.get_or_insert(threads.parse().unwrap());
    }
    libtest_mimic::run(&arguments, trials).exit_code()
}
