//! A tar archive as a directory. A member is read where it lies, and nothing is extracted.
//!
//! The members of a compressed archive share one decompressor, and so one set of restart points.

mod members;

use std::collections::BTreeSet;
use std::io;
use std::ops::{ControlFlow, Range};
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use super::blob::{Blob, Version};
use super::compression::Compression;
use super::input::{Input, InputOptions};
use super::location::Location;
use super::storage::{Content, EntryKind, Stat, Storage, StorageKind};
use crate::gaps::{Gap, Gaps};
use crate::rdb::Error;
use crate::rdb::source::ReadAt;
use crate::sys::filesystem::is_object_url;
use members::{Member, Members};

const SUFFIXES: [&str; 6] = [".tar", ".tar.gz", ".tgz", ".tar.zst", ".tzst", ".tar.lz4"];
const MOST_LINKS: usize = 8;

/// Whether these first bytes, after decompression, are those of a tar archive.
pub(crate) fn starts_archive(start: &[u8]) -> bool {
    start.get(257..262) == Some(b"ustar")
}

pub(crate) fn is_named_as_one(path: &Path) -> bool {
    SUFFIXES.iter().any(|suffix| path.to_string_lossy().ends_with(suffix))
}

/// Returns the archive that a path such as `backup.tgz/data/dump.rdb` may lead into. It sends no request.
pub(crate) fn around(path: &Path) -> Option<&Path> {
    if is_object_url(path) {
        return path.ancestors().skip(1).find(|url| is_named_as_one(url));
    }
    path.metadata().err().filter(|error| error.kind() == io::ErrorKind::NotADirectory)?;
    path.ancestors().map(|ancestor| ancestor.components().as_path()).find(|ancestor| ancestor.is_file())
}

/// The archive's bytes after decompression, with the file that they come from unless that is a pipe.
#[derive(Clone)]
struct ArchiveBytes(Input);

impl ReadAt for ArchiveBytes {
    fn read_at(&self, buf: &mut [u8], offset: u64) -> io::Result<usize> {
        match self.0.blob().filter(|_| self.0.compression == Compression::None) {
            // Each member gets a guard of its own. That of the archive would read all the members before this one.
            Some(file) => file.read_at(buf, offset),
            None => self.0.source.read_up_to(buf, offset),
        }
    }

    fn reaches(&self, end: u64) -> io::Result<bool> {
        self.0.source.reaches(end)
    }
}

struct MemberBlob {
    archive: ArchiveBytes,
    range: Range<u64>,
    modified: i64,
}

impl ReadAt for MemberBlob {
    fn read_at(&self, buf: &mut [u8], offset: u64) -> io::Result<usize> {
        let start = self.range.start.saturating_add(offset).min(self.range.end);
        let len = (buf.len() as u64).min(self.range.end - start) as usize;
        self.archive.read_at(&mut buf[..len], start)
    }

    fn reaches(&self, end: u64) -> io::Result<bool> {
        Ok(end <= self.range.end - self.range.start)
    }
}

impl Blob for MemberBlob {
    fn version(&self) -> io::Result<Version> {
        let archive = self.archive.0.blob().map(Blob::version).transpose()?.unwrap_or_default();
        let (len, inode) = (self.range.end - self.range.start, archive.inode ^ self.range.start << 23);
        // The change time stands for the whole archive, so that the guard notices any write to it.
        let changed = archive.changed.max(archive.modified);
        Ok(Version { len, inode, modified: (self.modified, 0), changed, links: None, ..archive })
    }

    fn shows_every_write(&self) -> bool {
        self.archive.0.blob().is_some_and(Blob::shows_every_write)
    }

    fn await_writers(&self) {
        if let Some(file) = self.archive.0.blob() {
            file.await_writers();
        }
    }

    /// Whoever can read the archive can read its members.
    fn open_locally(&self) -> io::Result<std::fs::File> {
        self.archive.0.blob().ok_or(io::ErrorKind::Unsupported)?.open_locally()
    }
}

struct Contents {
    bytes: ArchiveBytes,
    members: Members,
}

pub(crate) struct Archive {
    outer: Location,
    /// `None` if there is no archive at that location after all.
    contents: OnceLock<Result<Option<Contents>, Error>>,
}

impl Contents {
    fn of(input: &Input) -> io::Result<Self> {
        let bytes = ArchiveBytes(input.for_pass());
        let mut members = Members::read(&bytes, |_, _| ControlFlow::Continue(()))?;
        // A member that is cut short keeps the bytes that are there, and no length is believed beyond them.
        for member in members.by_name.values_mut().filter(|_| members.flaw.is_some()) {
            if let Member::File(range, _) = member {
                range.end = range.start + available(&bytes, range.clone());
            }
        }
        Ok(Self { bytes, members })
    }
}

/// Returns how many bytes of a range exist.
fn available(bytes: &dyn ReadAt, range: Range<u64>) -> u64 {
    let (mut low, mut high) = (0, range.end - range.start);
    while low < high {
        let middle = high - (high - low) / 2;
        (low, high) =
            if bytes.reaches(range.start + middle).unwrap_or(false) { (middle, high) } else { (low, middle - 1) };
    }
    low
}

impl Archive {
    /// Returns the location of the archive at `outer`, as a directory. `input` is that file, already open.
    ///
    /// `tar` keeps the path that it was given, so this goes down through the directories that hold only a directory.
    pub(crate) fn as_directory(outer: &Location, input: &Input) -> io::Result<Location> {
        let contents = Contents::of(input)?;
        let files = contents.members.by_name.iter().filter(|(_, member)| !matches!(member, Member::Directory));
        let mut directories = files.filter_map(|(name, _)| name.parent());
        let mut common = directories.next().unwrap_or(Path::new(""));
        for directory in directories {
            common = common.ancestors().find(|above| directory.starts_with(above)).unwrap_or(Path::new(""));
        }
        let path = if common.as_os_str().is_empty() { outer.path.to_path_buf() } else { outer.path.join(common) };
        Ok(Location::new(Arc::new(Self { outer: outer.clone(), contents: OnceLock::from(Ok(Some(contents))) }), &path))
    }

    /// The archive is read when it is first needed.
    pub(super) fn unopened(outer: Location) -> Self {
        Self { outer, contents: OnceLock::new() }
    }

    /// Returns the time of the first dump in an archive without reading further, or else that of its newest member.
    pub(crate) fn time_of(input: &Input, time_in_dump: impl Fn(&Input) -> Option<i64>) -> Option<i64> {
        let (archive, mut time) = (ArchiveBytes(input.clone()), None);
        let visit = |name: &Path, member: &Member| {
            let (Member::File(range, modified), Some(name)) = (member, name.file_name()) else {
                return ControlFlow::Continue(());
            };
            let name = name.to_string_lossy();
            time = time.max(Some(*modified));
            if !name.ends_with(".rdb") || name.contains(".base.") || name.starts_with('.') {
                return ControlFlow::Continue(());
            }
            // Only the start is taken, because opening the whole member would read its end.
            let mut start = vec![0; 4096];
            let len = MemberBlob { archive: archive.clone(), range: range.clone(), modified: 0 }.read_at(&mut start, 0);
            start.truncate(len.unwrap_or(0));
            time = Input::of_blob(Arc::new(start), false).ok().and_then(|dump| time_in_dump(&dump)).or(Some(*modified));
            ControlFlow::Break(())
        };
        Members::read(&archive, visit).ok()?;
        time
    }

    fn contents(&self) -> io::Result<Option<&Contents>> {
        let read = || {
            if self.outer.is(EntryKind::Directory) {
                return Ok(None);
            }
            let input = Input::open(&self.outer, InputOptions::default())?;
            Ok(starts_archive(&input.start()?).then(|| Contents::of(&input)).transpose()?)
        };
        match self.contents.get_or_init(read) {
            Ok(contents) => Ok(contents.as_ref()),
            Err(error) => {
                Err(io::Error::new(error.io().map_or(io::ErrorKind::Other, io::Error::kind), error.to_string()))
            }
        }
    }

    /// Returns the contents and the member's name, with its links followed, unless the path is not in an archive.
    fn member_name(&self, path: &Path) -> io::Result<Option<(&Contents, PathBuf)>> {
        // An index is looked for beside the resolved path.
        let resolved = || self.outer.resolved().ok().and_then(|outer| path.strip_prefix(&outer.path).ok());
        let name = path.strip_prefix(&self.outer.path).ok().or_else(resolved);
        let (Some(name), Some(contents)) = (name, self.contents()?) else { return Ok(None) };
        let mut name = members::normalised(name);
        for _ in 0..MOST_LINKS {
            let link = name.ancestors().find_map(|part| match contents.members.by_name.get(part)? {
                Member::Link(target) => Some(members::normalised(&target.join(name.strip_prefix(part).ok()?))),
                _ => None,
            });
            match link {
                Some(target) => name = target,
                None => return Ok(Some((contents, name))),
            }
        }
        Err(io::Error::other("it is a loop of links"))
    }
}

impl Contents {
    fn names_below<'c>(&'c self, directory: &'c Path) -> impl Iterator<Item = &'c std::ffi::OsStr> {
        let from_there = self.members.by_name.range(directory.to_path_buf()..);
        from_there.map_while(move |(name, _)| name.strip_prefix(directory).ok()).filter_map(|rest| rest.iter().next())
    }

    fn file(&self, name: &Path) -> io::Result<MemberBlob> {
        match self.members.by_name.get(name) {
            Some(Member::File(range, modified)) => {
                Ok(MemberBlob { archive: self.bytes.clone(), range: range.clone(), modified: *modified })
            }
            Some(Member::Sparse) => {
                Err(io::Error::other("the archive holds it as a sparse file; unpack it with `tar xf`"))
            }
            Some(Member::Special) => Err(io::Error::other("the archive does not hold it as a whole regular file")),
            Some(Member::Dangling) => {
                Err(io::Error::new(io::ErrorKind::NotFound, "it is a link to a file outside the archive"))
            }
            _ => Err(io::Error::new(io::ErrorKind::NotFound, "the archive has no such member")),
        }
    }
}

impl Storage for Archive {
    fn stat(&self, path: &Path) -> io::Result<Stat> {
        let Some((contents, name)) = self.member_name(path)? else { return self.outer.with_path(path).stat() };
        let is_directory = matches!(contents.members.by_name.get(&name), Some(Member::Directory));
        if is_directory || name.as_os_str().is_empty() || contents.names_below(&name).next().is_some() {
            return Ok(Stat { kind: EntryKind::Directory, version: Version::default() });
        }
        if let Some(Member::Special) = contents.members.by_name.get(&name) {
            return Ok(Stat { kind: EntryKind::Pipe, version: Version::default() });
        }
        Ok(Stat { kind: EntryKind::File, version: contents.file(&name)?.version()? })
    }

    fn list(&self, directory: &Path, limit: usize) -> io::Result<Vec<PathBuf>> {
        let Some((contents, name)) = self.member_name(directory)? else {
            return Ok(self
                .outer
                .with_path(directory)
                .entries()?
                .iter()
                .take(limit)
                .map(|entry| entry.path.to_path_buf())
                .collect());
        };
        if let Some(Member::File(..)) = contents.members.by_name.get(&name) {
            return Err(io::ErrorKind::NotADirectory.into());
        }
        let names: BTreeSet<&std::ffi::OsStr> = contents.names_below(&name).collect();
        Ok(names.into_iter().take(limit).map(|name| directory.join(name)).collect())
    }

    fn open(&self, path: &Path) -> io::Result<Content> {
        match self.member_name(path)? {
            Some((contents, name)) => Ok(Content::Blob(Arc::new(contents.file(&name)?))),
            None => self.outer.with_path(path).open(),
        }
    }

    fn resolve(&self, path: &Path) -> io::Result<PathBuf> {
        match path.strip_prefix(&self.outer.path) {
            Ok(name) if name.as_os_str().is_empty() => Ok(self.outer.resolved()?.path.to_path_buf()),
            Ok(name) => Ok(self.outer.resolved()?.path.join(name)),
            Err(_) => Err(io::ErrorKind::NotFound.into()),
        }
    }

    fn gaps(&self) -> Gaps {
        let mut gaps = Gaps::default();
        if let Some(flaw) = self.contents().ok().flatten().and_then(|contents| contents.members.flaw.clone()) {
            gaps.add(Gap::UnreadMembers(self.outer.path.clone(), flaw));
        }
        gaps
    }

    fn kind(&self) -> StorageKind {
        StorageKind::Archive
    }
}
