//! Owners, modes and times. They last until unmount, and are no part of the data.

use std::collections::HashMap;
use std::time::SystemTime;

use super::Ino;
use super::known_size::KnownSize;
use crate::store::KeyId;

/// The attributes that have been set on an inode, and what is known about how its file was written.
#[derive(Clone, Debug, Default)]
pub(crate) struct Overrides {
    pub(crate) mode: Option<u32>,
    pub(crate) uid: Option<u32>,
    pub(crate) gid: Option<u32>,
    pub(crate) accessed: Option<SystemTime>,
    pub(crate) modified: Option<SystemTime>,
    pub(crate) changed: Option<SystemTime>,
    /// Whether the file was created during this mount and has replaced nothing, so that it may be a temporary file.
    pub(crate) is_new: bool,
    /// Whether the file was created with `O_EXCL`, as by a tool that copies files.
    pub(crate) is_copy: bool,
    /// Whether the file's time has been set since its last write, as by `cp -a`, `rsync -a` or `tar`.
    pub(crate) has_copied_time: bool,
    /// Whether the value is only a placeholder, so that the first write starts from an empty file.
    pub(crate) is_placeholder: bool,
    /// Whether the value has ever been changed through another path.
    pub(crate) is_rewritten: bool,
    pub(crate) known_size: KnownSize,
}

#[derive(Clone, Copy)]
pub(crate) struct KeyTimes {
    /// The time of the key's latest change of any kind. The key's views show this time.
    pub(crate) edited: SystemTime,
    /// The time at which the name got its current value. The key's files show it until they have a time of their own.
    pub(crate) replaced: Option<SystemTime>,
}

#[derive(Default)]
pub(crate) struct Attributes {
    of_inodes: HashMap<Ino, Overrides>,
    of_keys: HashMap<KeyId, KeyTimes>,
    pub(crate) functions_edited: Option<SystemTime>,
}

impl Attributes {
    /// The memory that an inode takes here and in the table of inode numbers, including the tables' spare capacity.
    pub(crate) const INODE_BYTES: u64 = 320;
    const KEY_BYTES: u64 = 64;

    #[inline]
    pub(crate) fn get(&self, ino: Ino) -> Option<&Overrides> {
        self.of_inodes.get(&ino)
    }

    pub(crate) fn edit(&mut self, ino: Ino) -> &mut Overrides {
        self.of_inodes.entry(ino).or_default()
    }

    /// Notes that an inode's content changed now.
    pub(crate) fn touch(&mut self, ino: Ino) -> &mut Overrides {
        let overrides = self.edit(ino);
        overrides.modified = Some(SystemTime::now());
        overrides.changed = overrides.modified;
        overrides.has_copied_time = false;
        overrides
    }

    pub(crate) fn forget(&mut self, ino: Ino) {
        self.of_inodes.remove(&ino);
    }

    #[inline]
    pub(crate) fn of_key(&self, id: KeyId) -> Option<KeyTimes> {
        self.of_keys.get(&id).copied()
    }

    pub(crate) fn note_edited(&mut self, id: KeyId) {
        let replaced = self.of_key(id).and_then(|times| times.replaced);
        self.of_keys.insert(id, KeyTimes { edited: SystemTime::now(), replaced });
    }

    pub(crate) fn note_replaced(&mut self, id: KeyId) {
        let now = SystemTime::now();
        self.of_keys.insert(id, KeyTimes { edited: now, replaced: Some(now) });
    }

    pub(crate) fn forget_key(&mut self, id: KeyId) {
        self.of_keys.remove(&id);
    }

    pub(crate) fn bytes(&self) -> u64 {
        self.of_inodes.len() as u64 * Self::INODE_BYTES + self.of_keys.len() as u64 * Self::KEY_BYTES
    }
}
