//! Logs: any bytes are replayed or refused, and the result is a sound dump.
//! The first byte chooses between raw bytes, for the parser, and a command a line, so that the families are reached.
#![no_main]

use rdbfs::aof;
use rdbfs::commands::check;
use rdbfs::dataset::select::Selector;
use rdbfs::dataset::{Backup, OpenOptions};
use rdbfs::source::location::Location;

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
    let replay = aof::ReplayOptions { salvages: !input.len().is_multiple_of(4), ..aof::ReplayOptions::default() };
    let options = OpenOptions { replay, ..OpenOptions::default() };
    let opened = Backup::find(&Location::of(&path), &options).and_then(|backup| backup.load(&options, &mut |_| {}));
    std::fs::remove_file(&path).unwrap();
    let Some(changed) = opened.as_ref().ok().and_then(|dataset| dataset.computed_dumps().next()) else { return };
    let verdict = check::run(changed, &Selector::default(), None).unwrap();
    // A log holds whatever code its server has taken, and none of it is run here.
    let mut problems = verdict.listed.iter().map(ToString::to_string).filter(|problem| !problem.contains("librar"));
    assert_eq!(problems.next(), None);
});
