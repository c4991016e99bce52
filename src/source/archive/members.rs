//! The table of a tar archive's members, from their headers.

use std::collections::BTreeMap;
use std::io::{self, Read, Seek, SeekFrom};
use std::ops::{ControlFlow, Range};
use std::path::{Component, Path, PathBuf};

use tar::EntryType;

use crate::rdb::source::ReadAt;
use crate::source::storage::MOST_ENTRIES;

const BLOCK: u64 = 512;
/// The headers of one member may take this much, with its long names and its attributes.
const LONGEST_HEADERS: u64 = 1 << 20;
/// The names of all members and of their links' targets may take this much.
const MOST_NAME_BYTES: usize = 32 << 20;

#[derive(Clone)]
pub(super) enum Member {
    /// Its bytes in the archive, and its modification time in Unix seconds.
    File(Range<u64>, i64),
    Directory,
    /// A symbolic link to another path in the archive.
    Link(PathBuf),
    /// A file whose holes were left out, so that its bytes are not in one place.
    Sparse,
    /// A pipe, a device, or the rest of a file from another volume.
    Special,
    /// A link to something outside the archive.
    Dangling,
}

#[derive(Default)]
pub(super) struct Members {
    pub(super) by_name: BTreeMap<PathBuf, Member>,
    /// Why there may be further members that could not be listed.
    pub(super) flaw: Option<String>,
}

/// Reads headers, and skips what lies between them.
struct HeaderReader<'b> {
    bytes: &'b dyn ReadAt,
    offset: u64,
    since_seek: u64,
}

impl Read for HeaderReader<'_> {
    fn read(&mut self, buf: &mut [u8]) -> io::Result<usize> {
        if self.since_seek > LONGEST_HEADERS {
            return Err(io::Error::new(io::ErrorKind::InvalidData, "a member has a header of more than 1 MiB"));
        }
        let count = self.bytes.read_at(buf, self.offset)?;
        self.offset += count as u64;
        self.since_seek += count as u64;
        Ok(count)
    }
}

impl Seek for HeaderReader<'_> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let SeekFrom::Current(distance) = to else { return Err(io::ErrorKind::Unsupported.into()) };
        self.offset = self.offset.checked_add_signed(distance).ok_or(io::ErrorKind::InvalidData)?;
        self.since_seek = 0;
        Ok(self.offset)
    }
}

/// Returns a name as a path below the archive's top, which it can never leave.
pub(super) fn normalised(name: &Path) -> PathBuf {
    let mut path = PathBuf::new();
    for part in name.components() {
        match part {
            Component::Normal(part) => path.push(part),
            Component::ParentDir => _ = path.pop(),
            _ => {}
        }
    }
    path
}

fn leaves_archive(path: &Path) -> bool {
    let step = |depth: usize, part: Component<'_>| match part {
        Component::Normal(_) => Some(depth + 1),
        Component::CurDir => Some(depth),
        Component::ParentDir => depth.checked_sub(1),
        _ => None,
    };
    path.components().try_fold(0, step).is_none()
}

/// Whether the store or the disk has failed, as opposed to the archive being damaged.
fn is_failure_to_read(error: &io::Error) -> bool {
    error.raw_os_error().is_some() || crate::source::remote::StoreError::behind(error).is_some()
}

impl Members {
    /// Lists the members until `visit` stops. A later member replaces an earlier one of its name, as when unpacking.
    pub(super) fn read(
        bytes: &dyn ReadAt,
        mut visit: impl FnMut(&Path, &Member) -> ControlFlow<()>,
    ) -> io::Result<Self> {
        let mut members = Self::default();
        match members.add_all(bytes, &mut visit) {
            Err(error) if is_failure_to_read(&error) || error.kind() == io::ErrorKind::QuotaExceeded => {
                return Err(error);
            }
            Err(error) if error.kind() == io::ErrorKind::InvalidData => members.flaw = Some(error.to_string()),
            // The library's own words would quote the bytes of a damaged header.
            Err(_) => members.flaw = Some("it is damaged or cut short".into()),
            Ok(()) => {}
        }
        Ok(members)
    }

    fn add_all(
        &mut self,
        bytes: &dyn ReadAt,
        visit: &mut dyn FnMut(&Path, &Member) -> ControlFlow<()>,
    ) -> io::Result<()> {
        let mut archive = tar::Archive::new(HeaderReader { bytes, offset: 0, since_seek: 0 });
        let mut name_bytes = 0;
        for (number, entry) in archive.entries_with_seek()?.enumerate() {
            if number == MOST_ENTRIES {
                let why = format!("it is an archive with more than {MOST_ENTRIES} members");
                return Err(io::Error::new(io::ErrorKind::QuotaExceeded, why));
            }
            let Some((name, member)) = self.member_of(&mut entry?)? else { continue };
            name_bytes +=
                name.as_os_str().len() + if let Member::Link(target) = &member { target.as_os_str().len() } else { 0 };
            if name_bytes > MOST_NAME_BYTES {
                return Err(io::Error::new(
                    io::ErrorKind::QuotaExceeded,
                    "it is an archive with more than 32 MiB of names",
                ));
            }
            let flow = visit(&name, &member);
            self.by_name.insert(name, member);
            if flow.is_break() {
                return Ok(());
            }
        }
        check_end(bytes, archive.into_inner().offset)
    }

    fn member_of(&self, entry: &mut tar::Entry<'_, HeaderReader<'_>>) -> io::Result<Option<(PathBuf, Member)>> {
        let kind = entry.header().entry_type();
        let mut name = normalised(&entry.path()?);
        let target = entry.link_name()?.unwrap_or_default().into_owned();
        let mut is_sparse = kind == EntryType::GNUSparse;
        if kind.is_file() {
            for attribute in entry.pax_extensions()?.into_iter().flatten().flatten() {
                is_sparse |= attribute.key_bytes().starts_with(b"GNU.sparse.");
                if let (Ok("GNU.sparse.name"), Ok(real)) = (attribute.key(), attribute.value()) {
                    name = normalised(real.as_ref());
                }
            }
        }
        let start = entry.raw_file_position();
        let member = match kind {
            _ if is_sparse => Member::Sparse,
            EntryType::Regular | EntryType::Continuous => {
                Member::File(start..start.saturating_add(entry.size()), entry.header().mtime().unwrap_or(0) as i64)
            }
            EntryType::Directory => Member::Directory,
            EntryType::Link => {
                self.by_name.get(&normalised(&target)).cloned().unwrap_or(Member::Link(normalised(&target)))
            }
            EntryType::Symlink if leaves_archive(&name.with_file_name(&target)) => Member::Dangling,
            EntryType::Symlink => Member::Link(normalised(&name.with_file_name(target))),
            // These describe the archive, and are not files. The second is GNU's label of a volume.
            _ if kind.is_pax_global_extensions() || kind.as_byte() == b'V' => return Ok(None),
            // An incremental archive of GNU tar lists a directory's files in its entry.
            _ if kind.as_byte() == b'D' => Member::Directory,
            _ => Member::Special,
        };
        Ok(Some((name, member)))
    }
}

/// An archive that is cut between two members looks whole, except that it lacks the zeros at its end. Reading to the
/// end also makes a decompressor verify its checksum.
fn check_end(bytes: &dyn ReadAt, offset: u64) -> io::Result<()> {
    let flaw = |why: &str| Err(io::Error::new(io::ErrorKind::InvalidData, why));
    let (mut rest, mut at) = (vec![0; 64 << 10], offset);
    loop {
        match bytes.read_at(&mut rest, at)? {
            0 if at < offset + BLOCK => return flaw("it is cut short"),
            0 => return Ok(()),
            count if rest[..count].iter().any(|byte| *byte != 0) => return flaw("more data follows its end"),
            count => at += count as u64,
        }
    }
}
