//! The rdbfs mounts in the kernel's mount table.
//!
//! The parser of `procfs-core` does not fit here. It fails on the whole table if any mount's path is not UTF-8,
//! and it leaves the octal escapes in paths.

use std::ffi::OsString;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Component, Path, PathBuf};

use crate::failure::{Failure, Result};
use crate::sys::procfs;

pub(crate) const FILESYSTEM_TYPE: &str = "fuse.rdbfs";

#[derive(Clone, Debug)]
pub struct Mounted {
    pub dir: PathBuf,
    pub(crate) dump: PathBuf,
    /// The device number as `major:minor`. It identifies the mount until that is unmounted.
    pub(crate) device: String,
    pub(crate) owner: u32,
    /// The directory of the filesystem that is mounted here. It is `/` unless a subdirectory was bind-mounted.
    root: PathBuf,
}

impl Mounted {
    pub(crate) fn is_bound(&self) -> bool {
        self.root != Path::new("/")
    }
}

/// Undoes the octal escapes of `/proc`.
fn unescape(mut field: &[u8]) -> PathBuf {
    let mut bytes = Vec::new();
    loop {
        field = match field {
            [b'\\', high @ b'0'..=b'3', middle @ b'0'..=b'7', low @ b'0'..=b'7', rest @ ..] => {
                bytes.push((high - b'0') << 6 | (middle - b'0') << 3 | (low - b'0'));
                rest
            }
            [byte, rest @ ..] => {
                bytes.push(*byte);
                rest
            }
            [] => return OsString::from_vec(bytes).into(),
        };
    }
}

/// Parses a line of `mountinfo`, or returns `None` if it describes another kind of filesystem.
fn parse(line: &[u8]) -> Option<Mounted> {
    let fields: Vec<&[u8]> = line.split(|byte| *byte == b' ').collect();
    // Any number of optional fields come before the dash.
    let [_id, _parent, device, root, dir, .., b"-", kind, dump, options] = fields[..] else { return None };
    if kind != FILESYSTEM_TYPE.as_bytes() {
        return None;
    }
    let owner =
        String::from_utf8_lossy(options).split(',').find_map(|option| option.strip_prefix("user_id=")?.parse().ok())?;
    let device = String::from_utf8_lossy(device).into();
    Some(Mounted { dir: unescape(dir), dump: unescape(dump), device, owner, root: unescape(root) })
}

/// All rdbfs mounts, in the order in which they were mounted.
pub fn all() -> Vec<Mounted> {
    procfs::read("self/mountinfo").unwrap_or_default().split(|byte| *byte == b'\n').filter_map(parse).collect()
}

/// Finds the mount that holds a path, and the path's parts below the filesystem's root.
/// Nothing inside the mount is touched, so the path need not exist and the mount may be dead.
pub(crate) fn locate(path: &Path) -> Result<(Mounted, Vec<Vec<u8>>)> {
    let mounts = all();
    let holder = |path: &Path| {
        mounts.iter().filter(|mount| path.starts_with(&mount.dir)).max_by_key(|mount| mount.dir.as_os_str().len())
    };
    // The working directory may just have been removed; the shell still knows its name.
    let base =
        || std::env::current_dir().ok().or_else(|| std::env::var_os("PWD").map(PathBuf::from)).unwrap_or_default();
    let mut resolved = if path.is_absolute() { PathBuf::new() } else { base() };
    for part in path.components() {
        match part {
            Component::ParentDir => _ = resolved.pop(),
            Component::CurDir => {}
            _ => resolved.push(part),
        }
        if holder(&resolved).is_none() {
            resolved = resolved.canonicalize().unwrap_or(resolved);
        }
    }
    let mount =
        holder(&resolved).ok_or_else(|| Failure::usage(format!("{} is not in an rdbfs mount", path.display())))?;
    let inside = mount.root.join(resolved.strip_prefix(&mount.dir).unwrap_or(&resolved));
    let parts = inside
        .components()
        .filter(|part| matches!(part, Component::Normal(_)))
        .map(|part| part.as_os_str().as_bytes().to_vec());
    Ok((mount.clone(), parts.collect()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_is_read_past_its_escapes_and_optional_fields() {
        let line = br"9 1 0:7 / /a\040b rw shared:1 - fuse.rdbfs /d\134.rdb rw,user_id=5,group_id=6";
        let mount = parse(line).unwrap();
        assert_eq!(mount.dir, Path::new("/a b"));
        assert_eq!(mount.dump, Path::new(r"/d\.rdb"));
        assert_eq!(mount.owner, 5);
    }
}
