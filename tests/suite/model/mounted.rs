//! The driver for a real mount, through system calls and the `rdbfs` program.

use std::collections::HashMap;
use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Read, Write};
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::process::{Child, ChildStdout, Command, Stdio};

use rdbfs::text::time;
use serde_json::{Value, json};

use super::driver::{By, Disk, Driver, EXPIRES, Files, Handle, MAX_OVERLAY, Open, Outcome, Stat};
use crate::support::{Sandbox, project};

/// A process that makes system calls on request.
struct Caller {
    child: Child,
    answers: BufReader<ChildStdout>,
}

impl Caller {
    fn start() -> Self {
        let mut child = Command::new("/usr/bin/python3")
            .arg("-IS")
            .arg(project("tests/suite/scripts/model/caller.py"))
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        Self { answers: BufReader::new(child.stdout.take().unwrap()), child }
    }

    fn ask(&mut self, request: Value) -> Outcome<u64> {
        self.child.stdin.as_mut().unwrap().write_all(format!("{request}\n").as_bytes()).unwrap();
        let mut line = String::new();
        self.answers.read_line(&mut line).unwrap();
        let answer: i32 = line.trim().parse().unwrap();
        if answer < 0 { Err(-answer) } else { Ok(answer as u64) }
    }
}

impl Drop for Caller {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

pub struct Mounted {
    writer: Caller,
    /// It has no open files, so its children close none.
    shell: Caller,
    sandbox: Sandbox,
    original: Vec<u8>,
    open_files: Vec<Handle>,
    ballast: Vec<String>,
    stored_ahead: HashMap<String, (File, u64)>,
}

fn errno_of(error: io::Error) -> i32 {
    error.raw_os_error().unwrap()
}

impl Mounted {
    pub fn new(dump: Vec<u8>) -> Self {
        let (writer, shell, sandbox) = (Caller::start(), Caller::start(), Sandbox::new());
        fs::write(sandbox.path("dump.rdb"), &dump).unwrap();
        let mut mounted = Self {
            writer,
            shell,
            sandbox,
            original: dump,
            open_files: Vec::new(),
            ballast: Vec::new(),
            stored_ahead: HashMap::new(),
        };
        mounted.mount();
        mounted
    }

    fn mount(&mut self) -> Vec<u8> {
        self.original = self.dump();
        self.ballast.clear();
        self.sandbox.sh(&format!("rdbfs mount dump.rdb m -o newline=raw,fsync=defer,max-overlay={MAX_OVERLAY}"));
        self.original.clone()
    }

    fn dump(&self) -> Vec<u8> {
        fs::read(self.sandbox.path("dump.rdb")).unwrap()
    }

    fn path(&self, path: &str) -> PathBuf {
        self.sandbox.path("m").join(path)
    }

    fn call(&mut self, by: By, mut request: Value) -> Outcome<()> {
        if by == By::Writer {
            return self.writer.ask(request).map(drop);
        }
        request.as_array_mut().unwrap().insert(0, "in_child".into());
        self.shell.ask(request).map(drop)
    }

    /// The kernel passes on the end of an open file after `close` has returned, but before any later request.
    fn await_releases(&self) {
        nix::sys::statfs::statfs(&self.path("")).unwrap();
    }

    fn add_ballast(&mut self, size: u64) -> Outcome<()> {
        let path = format!(".ballast-{size}");
        let file = self.open(&path, Open::Exclusive)?;
        let written = self.call(By::Writer, json!(["write_zeros", file, size]));
        let closed = self.close(file);
        self.ballast.push(path);
        written.and(closed)
    }
}

impl Files for Mounted {
    fn stat(&mut self, path: &str) -> Outcome<Stat> {
        let found = fs::symlink_metadata(self.path(path)).map_err(errno_of)?;
        Ok(Stat { is_dir: found.is_dir(), size: found.len(), modified: found.modified().unwrap() })
    }

    /// Every other read leaves the file open, with its content stored ahead in the kernel. If the name still has that
    /// inode at the next read, the old descriptor must show whatever has been edited since, by any path.
    fn read(&mut self, path: &str) -> Outcome<Vec<u8>> {
        let (full, earlier) = (self.path(path), self.stored_ahead.remove(path));
        let inode = fs::metadata(&full).map(|found| found.ino()).ok();
        let through_earlier = earlier.as_ref().filter(|(_, its_inode)| Some(*its_inode) == inode).map(|(file, _)| {
            let mut content = Vec::new();
            (&*file).read_to_end(&mut content).map(|_| content).map_err(errno_of)
        });
        let is_view = path.starts_with('.') || path.contains("/.");
        if let Some(inode) = inode.filter(|_| earlier.is_none() && !is_view) {
            self.stored_ahead.extend(File::open(&full).map(|file| (path.to_owned(), (file, inode))));
        }
        let content = fs::read(full).map_err(errno_of);
        assert!(
            through_earlier.as_ref().is_none_or(|earlier| *earlier == content),
            "{path} is stale: {through_earlier:?}"
        );
        content
    }

    fn list(&mut self, path: &str) -> Outcome<Vec<String>> {
        let mut names = Vec::new();
        for entry in fs::read_dir(self.path(path)).map_err(errno_of)? {
            names.push(entry.map_err(errno_of)?.file_name().into_string().unwrap());
        }
        Ok(names)
    }

    fn expiry(&mut self, path: &str) -> Outcome<Option<i64>> {
        let text = xattr::get(self.path(path), EXPIRES).map_err(errno_of)?;
        Ok(text.and_then(|text| time::parse(&text, 0).unwrap()))
    }
}

impl Driver for Mounted {
    fn open(&mut self, path: &str, how: Open) -> Outcome<Handle> {
        let flag = match how {
            Open::Truncate => libc::O_TRUNC,
            Open::Append => libc::O_APPEND,
            Open::Exclusive => libc::O_EXCL,
        };
        let file = self.writer.ask(json!(["open", self.path(path), libc::O_WRONLY | libc::O_CREAT | flag]))?;
        self.open_files.push(file);
        Ok(file)
    }

    fn write(&mut self, file: Handle, bytes: &[u8]) -> Outcome<()> {
        let hex: String = bytes.iter().map(|byte| format!("{byte:02x}")).collect();
        self.call(By::Writer, json!(["write", file, hex]))
    }

    fn resize(&mut self, file: Handle, size: u64) -> Outcome<()> {
        self.call(By::Writer, json!(["ftruncate", file, size]))
    }

    fn fsync(&mut self, file: Handle) -> Outcome<()> {
        self.call(By::Writer, json!(["fsync", file]))
    }

    fn close_copy(&mut self, file: Handle) -> Outcome<()> {
        self.call(By::Writer, json!(["close_copy", file]))
    }

    fn close(&mut self, file: Handle) -> Outcome<()> {
        self.open_files.retain(|open| *open != file);
        let closed = self.call(By::Writer, json!(["close", file]));
        self.await_releases();
        closed
    }

    fn truncate(&mut self, path: &str, size: u64) -> Outcome<()> {
        self.call(By::Writer, json!(["truncate", self.path(path), size]))
    }

    fn mkdir(&mut self, path: &str) -> Outcome<()> {
        self.call(By::Writer, json!(["mkdir", self.path(path)]))
    }

    fn rmdir(&mut self, path: &str) -> Outcome<()> {
        self.call(By::Command, json!(["rmdir", self.path(path)]))
    }

    fn unlink(&mut self, path: &str, by: By) -> Outcome<()> {
        self.call(by, json!(["unlink", self.path(path)]))
    }

    fn rename(&mut self, from: &str, to: &str, by: By) -> Outcome<()> {
        self.call(by, json!(["rename", self.path(from), self.path(to)]))
    }

    fn set_expiry(&mut self, path: &str, ms: i64) -> Outcome<()> {
        self.call(By::Writer, json!(["setxattr", self.path(path), EXPIRES, format!("@{ms}")]))
    }

    fn revert(&mut self, path: &str) -> Outcome<()> {
        let output = self.sandbox.rdbfs().arg("revert").arg(self.path(path)).output().unwrap();
        if output.status.success() { Ok(()) } else { Err(libc::EINVAL) }
    }

    /// With scratch files, each half the size of the one before. These cannot reach into the reserve.
    fn fill_overlay(&mut self, room: i64) {
        let mut size = MAX_OVERLAY / 2;
        while size as i64 > room.max(64) {
            let added = self.add_ballast(size);
            assert!(matches!(added, Ok(()) | Err(libc::ENOSPC)), "{added:?}");
            size /= 2;
        }
    }

    fn free_overlay(&mut self) {
        for path in std::mem::take(&mut self.ballast) {
            let removed = self.unlink(&path, By::Writer);
            assert!(matches!(removed, Ok(()) | Err(libc::ENOENT)), "{removed:?}");
        }
        self.await_releases();
    }

    fn save(&mut self) -> Vec<u8> {
        File::open(self.path("")).unwrap().sync_all().unwrap();
        self.dump()
    }

    fn disk(&mut self) -> Disk {
        let mut disk = Disk { journal: Vec::new(), dumps: vec![self.original.clone(), self.dump()] };
        disk.dumps.dedup();
        for entry in fs::read_dir(self.sandbox.path("state")).unwrap() {
            let path = entry.unwrap().path();
            if path.extension().is_some_and(|end| end == "journal") {
                disk.journal = fs::read(path).unwrap();
            }
        }
        disk
    }

    fn crash(&mut self) -> Vec<u8> {
        self.stored_ahead.clear();
        self.sandbox.script("model/kill_the_mount", &[]);
        for file in std::mem::take(&mut self.open_files) {
            let _ = self.writer.ask(json!(["close", file]));
        }
        self.sandbox.script("model/recover_twice", &[]);
        self.mount()
    }

    fn remount(&mut self) -> Vec<u8> {
        self.stored_ahead.clear();
        self.sandbox.script("model/unmount", &[]);
        self.mount()
    }
}
