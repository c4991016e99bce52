//! A directory in which scripts run the real binary. Whatever they mount is unmounted on drop, or when time runs out.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::mpsc::{RecvTimeoutError, Sender, channel};
use std::time::Duration;

use rdbfs::mount::table;

use super::project;

const TIME_LIMIT: Duration = Duration::from_secs(240);

/// A new namespace has copies of the other tests' mounts, which would keep those alive.
const FOREIGN: &str = "findmnt -nlt fuse.rdbfs -o TARGET | xargs -r umount -i -c -l 2> /dev/null || true";

pub struct Sandbox {
    dir: tempfile::TempDir,
    _watchdog: Sender<()>,
}

fn unmount_all(dir: &Path) {
    for mount in table::all().into_iter().rev().filter(|mount| mount.dir.starts_with(dir)) {
        let run =
            |words: &[&str]| Command::new("timeout").args(["-s", "KILL", "5"]).args(words).arg(&mount.dir).output();
        if !run(&[env!("CARGO_BIN_EXE_rdbfs"), "unmount", "--discard"]).is_ok_and(|output| output.status.success()) {
            let _ = run(&["umount", "-i", "-c", "-f"]).and_then(|_| run(&["umount", "-i", "-c", "-l"]));
        }
    }
}

fn script_path(name: &str) -> PathBuf {
    project(&format!("tests/{}/scripts/{name}.sh", env!("CARGO_CRATE_NAME")))
}

/// The command that runs a file in the present shell, where it has the prelude's functions.
fn source(script: &Path, arguments: &[&str]) -> String {
    let mut command = String::from("source");
    for word in [script.to_str().unwrap()].iter().chain(arguments) {
        command += &format!(" '{}'", word.replace('\'', r"'\''"));
    }
    command
}

/// The command that runs `scripts/NAME.sh` of the test program's directory, for a function that takes a command.
pub fn script(name: &str, arguments: &[&str]) -> String {
    source(&script_path(name), arguments)
}

impl Sandbox {
    /// It starts with the sample as `dump.rdb`.
    pub fn new() -> Self {
        assert!(
            nix::unistd::geteuid().is_root(),
            "these tests mount and switch users, so they need root; run scripts/test"
        );
        let dir = tempfile::Builder::new().prefix("rdbfs-test-").tempdir().unwrap();
        fs::set_permissions(dir.path(), fs::Permissions::from_mode(0o755)).unwrap();
        fs::copy(project("docs/sample.rdb"), dir.path().join("dump.rdb")).unwrap();
        let ((watchdog, dropped), path) = (channel(), dir.path().to_owned());
        std::thread::spawn(move || {
            (dropped.recv_timeout(TIME_LIMIT) == Err(RecvTimeoutError::Timeout)).then(|| unmount_all(&path))
        });
        Self { dir, _watchdog: watchdog }
    }

    pub fn with(dump: impl AsRef<Path>) -> Self {
        let sandbox = Self::new();
        fs::write(sandbox.path("dump.rdb"), fs::read(project("tests/corpus").join(dump)).unwrap()).unwrap();
        sandbox
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.dir.path().join(name)
    }

    /// The program, for a test that runs it too often to start a shell each time.
    pub fn rdbfs(&self) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_rdbfs"));
        command.current_dir(self.dir.path()).env("RDBFS_STATE_DIR", self.path("state"));
        command.env("RDBFS_CACHE_DIR", self.path("cache"));
        command
    }

    /// Runs a command with the functions of `prelude.sh`, and returns its output. More than one belong in a file.
    #[track_caller]
    pub fn sh(&self, script: &str) -> String {
        self.run(&[], script)
    }

    /// Runs a script in mount, network and pid namespaces of its own, so that what it changes and starts ends with it.
    #[track_caller]
    pub fn sh_isolated(&self, script: &str) -> String {
        self.run(
            &["unshare", "--mount", "--net", "--pid", "--fork", "--mount-proc", "--kill-child"],
            &format!("{FOREIGN}; {script}"),
        )
    }

    /// Runs a script file. One with the line `# isolated` gets namespaces of its own.
    #[track_caller]
    pub fn sh_file(&self, script: &Path) -> String {
        self.run_file(script, &[])
    }

    /// Runs `scripts/NAME.sh` of the test program's directory, as [`Self::sh_file`] does.
    #[track_caller]
    pub fn script(&self, name: &str, arguments: &[&str]) -> String {
        self.run_file(&script_path(name), arguments)
    }

    #[track_caller]
    pub fn run_file(&self, script: &Path, arguments: &[&str]) -> String {
        let text = fs::read_to_string(script).unwrap_or_else(|error| panic!("{}: {error}", script.display()));
        let command = source(script, arguments);
        if text.lines().any(|line| line == "# isolated") { self.sh_isolated(&command) } else { self.sh(&command) }
    }

    #[track_caller]
    fn run(&self, wrapper: &[&str], script: &str) -> String {
        let programs = Path::new(env!("CARGO_BIN_EXE_rdbfs")).parent().unwrap();
        // Files, not pipes: a process that the script leaves running must not hold up the test.
        let [out, errors, failures] = [(); 3].map(|()| tempfile::NamedTempFile::new().unwrap());
        let status = Command::new("timeout")
            .args(["-s", "KILL", &TIME_LIMIT.as_secs().to_string()])
            .args(wrapper)
            .args(["bash", "-c", &format!("{}; {script}", source(&project("tests/support/prelude.sh"), &[]))])
            .current_dir(self.dir.path())
            .env("PATH", format!("{}:{}:/usr/sbin:/sbin", programs.display(), std::env::var("PATH").unwrap()))
            .envs([("LC_ALL", "C.UTF-8"), ("TERM", "xterm")])
            .envs([
                ("RDBFS_CACHE_DIR", self.path("cache")),
                ("HOME", self.path("")),
                ("RDBFS_STATE_DIR", self.path("state")),
            ])
            .envs([("CORPUS", project("tests/corpus")), ("PROJECT", project(""))])
            .env("FAILURES", failures.path())
            .stdin(Stdio::null())
            .stdout(out.reopen().unwrap())
            .stderr(errors.reopen().unwrap())
            .status()
            .unwrap();
        let [out, errors, failures] =
            [out, errors, failures].map(|file| String::from_utf8_lossy(&fs::read(file).unwrap()).into_owned());
        assert!(
            status.success(),
            "the script ended with {status}:\n{}",
            &errors[errors.floor_char_boundary(errors.len().saturating_sub(3000))..]
        );
        assert!(failures.is_empty(), "a command failed inside a substitution or a subshell:\n{failures}");
        out
    }
}

impl Drop for Sandbox {
    fn drop(&mut self) {
        unmount_all(self.dir.path());
    }
}
