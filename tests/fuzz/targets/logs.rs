//! Logs: any bytes are replayed or refused, and the result is a sound dump.
//! The first byte chooses between raw bytes, for the parser, and a command a line, so that the families are reached.
#![no_main]

use rdbfs::aof::{self, Options};
use rdbfs::commands::check;
use rdbfs::source::input::Opening;
use rdbfs::dataset::select::Selector;

/// These make a string as long as a number says, which only slows the search.
fn grows_a_string(words: &[&[u8]]) -> bool {
    let is_of_offsets =
        ["SETBIT", "SETRANGE", "BITFIELD"].iter().any(|name| words[0].eq_ignore_ascii_case(name.as_bytes()));
    is_of_offsets && words[1..].iter().any(|word| (6..12).contains(&word.len()))
}

fn commands(lines: &[u8]) -> Vec<u8> {
    let mut log = Vec::new();
    for line in lines.split(|byte| *byte == b'\n') {
        let words: Vec<&[u8]> = line.split(|byte| *byte == b' ').collect();
        if !grows_a_string(&words) {
            log.extend(format!("*{}\r\n", words.len()).bytes());
            for word in words {
                log.extend([format!("${}\r\n", word.len()).as_bytes(), word, b"\r\n"].concat());
            }
        }
    }
    log
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((choice, rest)) = input.split_first() else { return };
    let path = std::env::temp_dir().join(format!("rdbfs-fuzz-{}.aof", std::process::id()));
    std::fs::write(&path, if *choice == b'*' { input.to_vec() } else { commands(rest) }).unwrap();
    let options = Options { salvages: !input.len().is_multiple_of(4), ..Options::default() };
    let opened = aof::open(&path, Opening { allows_newer: false, uses_indexes: false, may_grow: false }, &options, &mut |_| {});
    std::fs::remove_file(&path).unwrap();
    let Some(inputs) = opened.ok().filter(|inputs| inputs.replayed.is_some()) else { return };
    let verdict = check::run(inputs.first(), &Selector::default(), None).unwrap();
    // A log holds whatever code its server has taken, and none of it is run here.
    let mut problems = verdict.listed.iter().map(ToString::to_string).filter(|problem| !problem.contains("librar"));
    assert_eq!(problems.next(), None);
});
