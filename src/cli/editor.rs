//! Letting a person's editor change some content, until that is accepted.

use std::ffi::OsString;
use std::fs;
use std::io::IsTerminal;
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use super::terminal::tell;
use crate::codec;
use crate::failure::{Failure, Result, code, shell_word};
use crate::text::scalar::BOM;

/// A script that stands in for an editor could go on for ever.
const MOST_TRIES: usize = 20;
/// An editor clears the screen, so the reason for another try is shown for this long.
const PAUSE: Duration = Duration::from_secs(2);

pub enum Answer {
    Accepted,
    /// Another try could mend this.
    Invalid(String),
}

fn run_editor(file: &Path) -> Result<()> {
    let named = ["VISUAL", "EDITOR"].into_iter().filter_map(std::env::var_os).find(|editor| !editor.is_empty());
    let editor: OsString = named.unwrap_or("vi".into());
    // It may have arguments, as `code --wait` has.
    let mut script = editor.clone();
    script.push(" \"$@\"");
    let status = Command::new("sh").arg("-c").arg(script).arg("editor").arg(file).status()?;
    match status.code() {
        Some(0) => Ok(()),
        Some(126 | 127) => {
            Err(Failure::io(format!("cannot run {}", editor.display())).advise("set $VISUAL or $EDITOR"))
        }
        _ => Err(Failure::refused(format!("{} ended with {status}, so nothing was changed", editor.display()))),
    }
}

/// Takes back what editors add or drop unasked: a byte order mark, and the final newline.
fn with_ends_of(old: &[u8], saved: &[u8]) -> Vec<u8> {
    let mut new = if old.starts_with(BOM) { saved } else { saved.strip_prefix(BOM).unwrap_or(saved) };
    if !old.ends_with(b"\n") {
        while let Some(line) = new.strip_suffix(b"\n") {
            new = if old.ends_with(b"\r") { line } else { line.strip_suffix(b"\r").unwrap_or(line) };
        }
        return new.to_vec();
    }
    let ending: &[u8] = match (new.ends_with(b"\n"), old.ends_with(b"\r\n")) {
        (true, _) => b"",
        (false, true) => b"\r\n",
        (false, false) => b"\n",
    };
    [new, ending].concat()
}

/// Returns whether anything was changed.
/// What was typed is never lost: after any failure, the file is kept and named.
pub fn edit(name: &str, old: &[u8], accept: &mut dyn FnMut(Vec<u8>) -> Result<Answer>) -> Result<bool> {
    // Only its owner can enter it, and it takes the editor's swap and backup files too.
    let mut builder = tempfile::Builder::new();
    let dir =
        builder.prefix("rdbfs-edit-").permissions(std::os::unix::fs::PermissionsExt::from_mode(0o700)).tempdir()?;
    let stem: String = name.chars().take(64).map(|c| if c.is_ascii_alphanumeric() { c } else { '_' }).collect();
    let file = dir.path().join(stem + if codec::is_document(old) { ".json" } else { ".txt" });
    fs::write(&file, old)?;
    let failure = match try_until_accepted(&file, old, accept) {
        Err(failure) if fs::read(&file).is_ok_and(|typed| typed != old) => failure,
        other => return other,
    };
    let _kept = dir.keep();
    Err(failure.advise(format!("your text is in {}", shell_word(&file))))
}

fn try_until_accepted(file: &Path, old: &[u8], accept: &mut dyn FnMut(Vec<u8>) -> Result<Answer>) -> Result<bool> {
    let mut refused: Option<Vec<u8>> = None;
    for _ in 0..MOST_TRIES {
        run_editor(file)?;
        let saved = fs::read(file).map_err(|error| Failure::io(format!("cannot read the edited file: {error}")))?;
        let new = with_ends_of(old, &saved);
        if new == old {
            return Ok(false);
        }
        if refused.as_ref() == Some(&new) {
            break;
        }
        match accept(new.clone())? {
            Answer::Accepted => return Ok(true),
            Answer::Invalid(why) => {
                tell(format!("{why}; opening the editor again (leave the text as it is to give up)"))
            }
        }
        refused = Some(new);
        if std::io::stderr().is_terminal() {
            std::thread::sleep(PAUSE);
        }
    }
    Err(Failure::new(code::DAMAGED, "the text is still not valid, so nothing was changed"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_old_value_says_how_the_new_one_ends() {
        let cases = [
            ("a", "b\n", "b"),
            ("a", "b\r\n\n", "b"),
            ("a\r", "b\r\n", "b\r"),
            ("a\n", "b", "b\n"),
            ("a\r\n", "b", "b\r\n"),
            ("a\n", "b\n\n", "b\n\n"),
            ("", "b\n", "b"),
            ("a", "\u{feff}b\n", "b"),
            ("\u{feff}a", "\u{feff}b", "\u{feff}b"),
        ];
        for (old, saved, expected) in cases {
            assert_eq!(with_ends_of(old.as_bytes(), saved.as_bytes()), expected.as_bytes(), "{old:?} {saved:?}");
        }
    }
}
