//! The metadata that a file's content gets when it becomes a value. Replacing a file keeps it, just as editing does.

use crate::rdb::{Element, Kind, Meta};
use crate::store::OverlayKey;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum WriteMethod {
    /// Opened and written, as by a shell or an editor.
    #[default]
    Written,
    /// Created with `O_EXCL`, as by a tool that copies files, so its content is meant exactly.
    Copied,
    Renamed,
    /// Encoded from a write in `.decoded`, so the rules on newlines do not apply.
    Encoded,
}

#[derive(Clone, Default)]
pub(crate) struct InheritedMeta {
    pub(crate) meta: Meta,
    /// The type of the previous value, if any. Content alone cannot tell a JSON document from a string.
    pub(crate) kind: Option<Kind>,
    /// Whether the content is a new version of the value that already has its name.
    pub(crate) replaces: bool,
    /// Whether `newline=auto` must leave the content alone, whatever it replaces.
    pub(crate) is_exact: bool,
    pub(crate) method: WriteMethod,
}

impl InheritedMeta {
    pub(crate) fn of_key(key: &OverlayKey) -> Self {
        let kind = Some(key.kind()).filter(|kind| !kind.is_collection());
        Self { meta: key.meta.clone(), kind, replaces: true, ..Self::default() }
    }

    pub(crate) fn of_element(element: &Element<'_>) -> Self {
        let meta = Meta { expires: element.expires, ..Meta::default() };
        Self { meta, kind: Some(Kind::String), replaces: true, ..Self::default() }
    }

    /// The metadata of a new file that is renamed over an old one. The old file's is kept, except for what the new file
    /// was given on purpose: an expiry from `cp -a`, or the type JSON.
    #[must_use]
    pub(crate) fn over(&self, old: Self) -> Self {
        let meta = Meta { expires: self.meta.expires.or(old.meta.expires), ..old.meta };
        let kind = if self.kind == Some(Kind::Json) { self.kind } else { old.kind.or(self.kind) };
        Self {
            meta,
            kind,
            replaces: old.replaces,
            is_exact: self.is_exact || old.is_exact,
            method: WriteMethod::Renamed,
        }
    }

    /// The metadata of a file that is moved to another name with its bytes unchanged.
    #[must_use]
    pub(crate) fn moved(self) -> Self {
        Self { replaces: false, method: WriteMethod::Renamed, ..self }
    }
}
