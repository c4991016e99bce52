//! Names the shard that has a key, when an edit is refused because a directory of shards is read-only.

use super::{Cause, Error, Refusal, Tree};
use crate::dataset::shards::Shard;
use crate::failure::shell_word;
use crate::text::names;

impl Tree {
    /// The shard that has the key of a path such as `db0/key/element` or `db0/.json/key`.
    fn shard_at(&self, path: &str) -> Option<&Shard> {
        let mut parts = path.split('/');
        let db = names::parse_db(parts.next()?.as_bytes())?;
        let key = names::parse(parts.find(|part| !part.starts_with('.'))?.as_bytes())?;
        let (ordinal, _) = self.data().base.find(db, &key).ok()??;
        self.data().base.shard_of(ordinal)
    }

    /// If an edit was refused because the mount is of shards, adds the shard to mount in order to make that edit.
    pub(super) fn naming_shard(&self, error: Error) -> Error {
        if let Error::Refused(Refusal { cause: Cause::ReadOnlyMount(_), path: Some(path) }) = &error
            && let Some(shard) = self.shard_at(path)
        {
            let why = format!("it is of a directory of shards; to edit this key, mount {}", shell_word(&shard.path));
            return Error::Refused(Refusal { cause: Cause::ReadOnlyMount(why), path: Some(path.clone()) });
        }
        error
    }
}
