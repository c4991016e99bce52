//! Works out who may read a file, and gives a new file the same readers.

use std::ffi::OsString;
use std::fs::{self, File, Permissions};
use std::io;
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
use std::path::Path;

use nix::unistd::{getegid, geteuid};
use xattr::FileExt;

use crate::source::input::Input;
use crate::sys::filesystem::{directory_of, resolve};
use crate::sys::procfs;

/// The owner, mode and extended attributes of a file, which decide who may read it. A replacement gets the same ones.
#[derive(Clone, Debug, Default)]
pub struct FileAccess {
    /// The user and group. With `None`, the file belongs to the user who writes it.
    pub(crate) owner: Option<(u32, u32)>,
    pub(crate) mode: u32,
    /// Extended attributes, among them the ACL and security labels.
    pub(crate) xattrs: Vec<(OsString, Vec<u8>)>,
}

pub(crate) const ACL: &str = "system.posix_acl_access";
const READ: u32 = 0o4;
const SEARCH: u32 = 0o1;

impl FileAccess {
    pub(crate) fn of(file: &File) -> io::Result<Self> {
        let metadata = file.metadata()?;
        let names = file.list_xattr().into_iter().flatten();
        let xattrs = names.filter_map(|name| Some((name.clone(), file.get_xattr(name).ok()??))).collect();
        Ok(Self { owner: Some((metadata.uid(), metadata.gid())), mode: metadata.mode() & 0o7777, xattrs })
    }

    /// Returns the access of an input, or a private one if it is not a local file.
    pub(crate) fn of_input(input: &Input) -> io::Result<Self> {
        local_file(input).map_or(Ok(Self::only_ours()), Self::of)
    }

    /// Returns the access for a file at `path` that is written from `inputs`. It is no more readable than any of them.
    /// Within that limit, a file that is replaced keeps its access.
    pub(crate) fn for_output(inputs: &[Input], path: &Path) -> io::Result<Self> {
        let readers = Self::of_readers(inputs, path)?;
        let Ok(old) = File::open(path).and_then(|file| Self::of(&file)) else { return Ok(readers.for_copy(path)) };
        if let [only] = inputs
            && local_file(only).is_some_and(|file| procfs::path_of(file).is_ok_and(|input| input == path))
        {
            return Ok(old);
        }
        Ok(old.no_wider_than(&readers))
    }

    /// Returns an owner and a mode for a file or mount at `place` that shows the data of `inputs`. They admit only
    /// users who can read every input by its path, so the directories above each input count too. A directory that is
    /// also above `place` is ignored, because it already keeps the same users out.
    pub(crate) fn of_readers(inputs: &[Input], place: &Path) -> io::Result<Self> {
        // If an input is not a local file, its readers are unknown, so the result is private.
        let open = |input: &Input| input.blob()?.open_locally().ok();
        let Some(first) = inputs.first().and_then(open) else { return Ok(Self::only_ours()) };
        let mut access = Self { xattrs: Vec::new(), ..Self::of(&first)? };
        drop(first);
        let place = resolve(place).unwrap_or_default();
        let above_place = place.parent().unwrap_or(Path::new(""));
        for input in inputs {
            let Some(file) = &open(input) else { return Ok(Self::only_ours()) };
            access.narrow_to(&Self::of(file)?, READ);
            let Ok(path) = procfs::path_of(file) else { return Ok(Self::only_ours()) };
            for directory in path.ancestors().skip(1).filter(|directory| !above_place.starts_with(directory)) {
                access.narrow_to(&Self::of_directory(directory).unwrap_or_else(|_| Self::only_ours()), SEARCH);
            }
        }
        Ok(access)
    }

    /// Returns the access of a directory without opening it, because a user may be allowed to search it but not to list
    /// it.
    fn of_directory(path: &Path) -> io::Result<Self> {
        let metadata = fs::metadata(path)?;
        let acl = xattr::get(path, ACL).ok().flatten().map(|acl| (ACL.into(), acl));
        Ok(Self { owner: Some((metadata.uid(), metadata.gid())), mode: metadata.mode(), xattrs: Vec::from_iter(acl) })
    }

    fn only_ours() -> Self {
        Self { owner: Some((geteuid().as_raw(), getegid().as_raw())), ..Self::private() }
    }

    /// Removes access for everyone who may lack `permission` on `gate`, which is an input file or a directory above
    /// one.
    fn narrow_to(&mut self, gate: &Self, permission: u32) {
        let Some(((user, group), (gate_user, gate_group))) = self.owner.zip(gate.owner) else { return };
        // With an ACL, the group bits are only an upper limit, and an entry may deny any single user.
        let admits_group = (gate.mode >> 3) & permission != 0 && !gate.has_acl();
        if admits_group && gate.mode & permission != 0 {
            return;
        }
        self.mode &= if admits_group && group == gate_group { 0o770 } else { 0o700 };
        if user != 0 && user != gate_user {
            // The owner may not be able to pass the gate. This process has passed it, so make its user the owner.
            self.owner = Some((geteuid().as_raw(), group));
        }
    }

    pub fn private() -> Self {
        Self { mode: 0o600, ..Self::default() }
    }

    fn has_acl(&self) -> bool {
        self.xattrs.iter().any(|xattr| xattr.0 == ACL)
    }

    /// Returns the access for a new file at `place`, where `self` is the result of [`Self::of_readers`]. The file
    /// belongs to the user who writes it, and admits no other readers than `self` does.
    #[must_use]
    pub(crate) fn for_copy(&self, place: &Path) -> Self {
        let setgid_directory = directory_of(place).metadata().ok().filter(|found| found.mode() & libc::S_ISGID != 0);
        let new_group = setgid_directory.map_or(getegid().as_raw(), |directory| directory.gid());
        let others = self.mode & 0o004;
        let is_same_group = self.owner.is_some_and(|(_, group)| group == new_group);
        let group = if is_same_group { self.mode & 0o060 } else { others << 3 };
        Self { mode: 0o600 | group | others, ..Self::default() }
    }

    /// Narrows the access of an existing file that is to be replaced with data that only `readers` could read so far.
    /// The file keeps its owner, because the user chose that owner by naming the file.
    #[must_use]
    pub(crate) fn no_wider_than(self, readers: &Self) -> Self {
        let group_of = |access: &Self| access.owner.map(|(_, group)| group);
        let admits_group = (readers.mode >> 3) & READ != 0;
        if admits_group && readers.mode & READ != 0 {
            return self;
        }
        let keeps_group = admits_group && group_of(&self) == group_of(readers) && !self.has_acl();
        Self { mode: self.mode & if keeps_group { 0o770 } else { 0o700 }, ..self }
    }

    pub(crate) fn apply(&self, file: &File) -> io::Result<()> {
        let now = file.metadata()?;
        if let Some((user, group)) = self.owner
            && (user, group) != (now.uid(), now.gid())
        {
            fchown(file, Some(user), Some(group))?;
        }
        // Remove any ACL that the file inherited from its directory, as it may admit others. Most files have none, so
        // ignore an error.
        let _ = file.remove_xattr(ACL);
        for (name, value) in &self.xattrs {
            // Only a failure to set the ACL is fatal, because it decides who can read. A label that this user may not
            // set is no reason to lose a save.
            if let Err(error) = file.set_xattr(name, value)
                && name == ACL
            {
                return Err(error);
            }
        }
        file.set_permissions(Permissions::from_mode(self.mode))
    }
}

fn local_file(input: &Input) -> Option<&File> {
    input.blob()?.local_file()
}
