//! The rules of `docs/architecture.md` that the compiler cannot enforce.

use std::path::Path;

use regex::Regex;

use crate::support::project;

/// Each may use only those before it. The files at the top of `src` are values that any layer hands up.
const LAYERS: [&str; 16] = [
    "sys",
    "rdb",
    "text",
    "codec",
    "footprint",
    "server",
    "source",
    "index",
    "aof",
    "dataset",
    "output",
    "store",
    "commands",
    "tree",
    "mount",
    "cli",
];

/// Returns each line of code with its path below `src`, without comments and unit tests.
fn lines_in(dir: &Path) -> Vec<(String, String)> {
    let mut lines = Vec::new();
    for entry in std::fs::read_dir(dir).unwrap() {
        let path = entry.unwrap().path();
        if path.is_dir() {
            lines.extend(lines_in(&path));
        } else if path.extension().is_some_and(|end| end == "rs") && !path.ends_with("tests.rs") {
            let (name, text) = (path.strip_prefix(project("src")).unwrap(), std::fs::read_to_string(&path).unwrap());
            let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap().lines();
            let code = code.filter(|line| !line.trim_start().starts_with("//"));
            lines.extend(code.map(|line| (name.display().to_string(), line.to_owned())));
        }
    }
    lines
}

/// Fails unless `pattern` is found in the places that are allowed to have it, and nowhere else.
fn only_in(pattern: &str, places: &[&str]) {
    let pattern = Regex::new(pattern).unwrap();
    let (allowed, others): (Vec<_>, Vec<_>) = lines_in(&project("src"))
        .into_iter()
        .filter(|(_, line)| pattern.is_match(line))
        .partition(|(path, _)| places.iter().any(|place| path.starts_with(place)));
    assert!(!allowed.is_empty(), "nothing matches {pattern}");
    assert_eq!(others, [], "{pattern} belongs in {places:?}");
}

#[test]
fn no_layer_uses_a_later_one() {
    for (number, layer) in LAYERS.iter().enumerate().filter(|(_, layer)| **layer != "cli") {
        let users: Vec<&str> = LAYERS[number..].iter().copied().chain(["gaps.rs", "failure.rs", "tally.rs"]).collect();
        only_in(&format!(r"crate::{layer}\b"), &users);
    }
    only_in(r"crate::cli\b", &["cli"]);
}

#[test]
fn only_the_command_line_names_flags() {
    // These two pass flags to `mount`, and write CSS.
    only_in(r"(^|[^-\w])--[a-z]{2,}", &["cli", "mount/fuse/kernel.rs", "commands/report/maps.rs"]);
}

#[test]
fn only_source_and_output_hold_the_file_of_an_input() {
    only_in(r"\blocal_file\b", &["source", "output"]);
}

#[test]
fn only_one_place_takes_an_answer_from_its_gaps() {
    only_in("into_value_and_gaps", &["gaps.rs", "cli/conclude.rs"]);
}
