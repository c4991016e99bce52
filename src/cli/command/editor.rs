//! Running the user's editor on some content, again and again until the result is accepted.

use std::ffi::OsString;
use std::fs;
use std::io::{self, IsTerminal};
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;
use std::process::{Command, ExitStatus};
use std::sync::Arc;
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use parking_lot::Mutex;

use crate::cli::terminal::tell;
use crate::codec;
use crate::failure::{Failure, Result, code, shell_word};
use crate::sys::filesystem::some_entries;
use crate::sys::interrupt::{self, Cleanup};
use crate::sys::process;
use crate::text::scalar::BOM;

/// The number of tries is limited, because a script that stands in for an editor could go on for ever.
const MOST_TRIES: usize = 20;
/// An editor clears the screen, so the reason for another try is shown for this long.
const PAUSE: Duration = Duration::from_secs(2);
/// After a signal, the editor gets this long to write its recovery file and end.
const TIME_TO_END: Duration = Duration::from_secs(2);

pub(crate) enum EditOutcome {
    Accepted,
    /// The text is invalid for this reason, and the user can try again.
    Invalid(String),
}

/// The private directory in which the editor works. The editor's swap and backup files go there too.
struct Workspace {
    dir: PathBuf,
    file: PathBuf,
    old: Vec<u8>,
    /// The PID of the shell that runs the editor, while it is running.
    shell: Mutex<Option<u32>>,
}

impl Workspace {
    fn new(name: &str, old: &[u8]) -> io::Result<Self> {
        let private = fs::Permissions::from_mode(0o700);
        let dir = tempfile::Builder::new().prefix("rdbfs-edit-").permissions(private).tempdir()?.keep();
        let stem: String = name.chars().take(64).map(|c| if c.is_ascii_alphanumeric() { c } else { '_' }).collect();
        let file = dir.join(stem + if codec::is_document(old) { ".json" } else { ".txt" });
        Ok(Self { dir, file, old: old.to_vec(), shell: Mutex::new(None) })
    }

    fn remove(&self) {
        let _ = fs::remove_dir_all(&self.dir);
    }

    /// Cleans up after a failure. If the directory holds something that the user typed, it stays, and this returns a
    /// sentence that says where it is.
    fn keep_what_was_typed(&self) -> Option<String> {
        if fs::read(&self.file).is_ok_and(|typed| typed != self.old) {
            return Some(format!("your text is in {}", shell_word(&self.file)));
        }
        // An editor that is killed leaves a recovery file only if it has unsaved changes.
        if let Some(recovery) = some_entries(&self.dir).find(|path| *path != self.file) {
            return Some(format!("your editor has left {}", shell_word(&recovery)));
        }
        self.remove();
        None
    }

    fn interrupt(&self) {
        // The editor is a child of the shell that runs its command.
        let family: Vec<u32> = self.shell.lock().map(process::family_of).unwrap_or_default();
        for pid in &family {
            let _ = kill(Pid::from_raw(*pid as i32), Signal::SIGTERM);
        }
        let deadline = Instant::now() + TIME_TO_END;
        while family.iter().any(|pid| process::is_running(*pid)) && Instant::now() < deadline {
            std::thread::sleep(Duration::from_millis(10));
        }
        if let Some(place) = self.keep_what_was_typed() {
            tell(format!("interrupted; {place}"));
        }
    }

    fn run(&self, command: &mut Command) -> io::Result<ExitStatus> {
        let mut child = interrupt::deferred(|| command.spawn().inspect(|child| *self.shell.lock() = Some(child.id())))?;
        let status = child.wait();
        *self.shell.lock() = None;
        status
    }
}

fn run_editor(workspace: &Workspace) -> Result<()> {
    let named = ["VISUAL", "EDITOR"].into_iter().filter_map(std::env::var_os).find(|editor| !editor.is_empty());
    let editor: OsString = named.unwrap_or("vi".into());
    // The editor may have arguments, as in `code --wait`, so a shell runs it.
    let mut script = editor.clone();
    script.push(" \"$@\"");
    let status = workspace.run(Command::new("sh").arg("-c").arg(script).arg("editor").arg(&workspace.file))?;
    match status.code() {
        Some(0) => Ok(()),
        Some(126 | 127) => {
            Err(Failure::io(format!("cannot run {}", editor.display())).advise("set $VISUAL or $EDITOR"))
        }
        _ => Err(Failure::refused(format!("{} ended with {status}, so nothing was changed", editor.display()))),
    }
}

/// Undoes what editors add or remove without being asked: a byte order mark, and the final newline.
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

/// Lets the user edit `old` until `accept` takes the result, and returns whether anything was changed. After a failure
/// or a signal, the file with the user's text is kept, and its path is printed.
pub(crate) fn edit(name: &str, old: &[u8], accept: &mut dyn FnMut(Vec<u8>) -> Result<EditOutcome>) -> Result<bool> {
    let workspace = Arc::new(Workspace::new(name, old)?);
    let for_signal = workspace.clone();
    let on_signal = Cleanup::new(move || for_signal.interrupt());
    let edited = try_until_accepted(&workspace, accept);
    interrupt::deferred(|| {
        drop(on_signal);
        let failure = match edited {
            Ok(is_changed) => {
                workspace.remove();
                return Ok(is_changed);
            }
            Err(failure) => failure,
        };
        match workspace.keep_what_was_typed() {
            Some(place) => Err(failure.advise(place)),
            None => Err(failure),
        }
    })
}

fn try_until_accepted(workspace: &Workspace, accept: &mut dyn FnMut(Vec<u8>) -> Result<EditOutcome>) -> Result<bool> {
    let (file, old) = (&workspace.file, &workspace.old[..]);
    fs::write(file, old).inspect_err(|_| workspace.remove())?;
    let mut refused: Option<Vec<u8>> = None;
    for _ in 0..MOST_TRIES {
        run_editor(workspace)?;
        let saved = fs::read(file).map_err(|error| Failure::io(format!("cannot read the edited file: {error}")))?;
        let new = with_ends_of(old, &saved);
        if new == old {
            return Ok(false);
        }
        if refused.as_ref() == Some(&new) {
            break;
        }
        match accept(new.clone())? {
            EditOutcome::Accepted => return Ok(true),
            EditOutcome::Invalid(why) => {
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
