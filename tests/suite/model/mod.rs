//! Random editing against a naive model, without a mount and on a real one.
//!
//! The rule is that a call which fails changes nothing, and that a replacement takes effect whole or leaves the old
//! value. So between any two calls the journal is recovered, whole and torn, and there may be a save, a crash or a full
//! overlay; each file must equal the model. After each step so must the tree.
//!
//! `RDBFS_MODEL_SEEDS=100..2000` runs other seeds. A failure prints its seed and its steps.

mod commands;
mod compare;
mod directories;
mod driver;
mod mounted;
mod naive;
mod offline;
mod paths;
mod recovery;
mod run;
mod start;
mod steps;
mod writing;

use std::ops::Range;

use driver::Driver;
use run::Run;

const STEPS: usize = 80;

fn seeds(usual: Range<u64>) -> Range<u64> {
    let Ok(text) = std::env::var("RDBFS_MODEL_SEEDS") else { return usual };
    let (first, end) = text.split_once("..").expect("RDBFS_MODEL_SEEDS is a range, such as 0..1000");
    first.parse().unwrap()..end.parse().unwrap()
}

fn run_all<D: Driver + 'static>(seeds: Range<u64>, driver_for: fn(Vec<u8>) -> D) {
    let starts = start::all();
    for seed in seeds {
        let start = &starts[seed as usize % starts.len()];
        let mut run = Run::new(seed, Box::new(driver_for(start.dump.clone())), start);
        run.take_steps(STEPS);
        run.judge(start);
    }
}

#[test]
fn the_tree_follows_the_model() {
    run_all(seeds(0..48), offline::Unmounted::new);
}

#[test]
fn a_real_mount_follows_the_model() {
    run_all(seeds(1000..1009), mounted::Mounted::new);
}
