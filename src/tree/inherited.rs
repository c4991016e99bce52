//! Replacing is editing: what a file's content is joined by when it becomes a value.

use crate::rdb::{Element, Kind, Meta};
use crate::store::Key;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Arrival {
    /// Opened and written, as by a shell or an editor.
    #[default]
    Written,
    /// Created with `O_EXCL`, as by a tool that copies files, so its content is meant exactly.
    Copied,
    Renamed,
    /// Made from what was written in `.decoded`, so that no rule on newlines applies.
    Encoded,
}

#[derive(Clone, Default)]
pub struct InheritedMeta {
    pub meta: Meta,
    /// The type, where there was one before. Content alone cannot tell a JSON document from a string.
    pub kind: Option<Kind>,
    /// The content is a new version of the value that has its name.
    pub replaces: bool,
    /// `newline=auto` is to leave the content as it is, whatever it replaces.
    pub is_exact: bool,
    pub arrival: Arrival,
}

impl InheritedMeta {
    pub fn of_key(key: &Key) -> Self {
        let kind = Some(key.kind()).filter(|kind| !kind.is_collection());
        Self { meta: key.meta.clone(), kind, replaces: true, ..Self::default() }
    }

    pub fn of_element(element: &Element<'_>) -> Self {
        let meta = Meta { expires: element.expires, ..Meta::default() };
        Self { meta, kind: Some(Kind::String), replaces: true, ..Self::default() }
    }

    /// For a new file that is renamed over an old one. What it was given on purpose wins: an expiry from `cp -a`, or
    /// the type JSON.
    #[must_use]
    pub fn over(&self, old: Self) -> Self {
        let meta = Meta { expires: self.meta.expires.or(old.meta.expires), ..old.meta };
        let kind = if self.kind == Some(Kind::Json) { self.kind } else { old.kind.or(self.kind) };
        Self { meta, kind, replaces: old.replaces, is_exact: self.is_exact || old.is_exact, arrival: Arrival::Renamed }
    }

    /// For a file that moves with its bytes as they are.
    #[must_use]
    pub fn moved(self) -> Self {
        Self { replaces: false, arrival: Arrival::Renamed, ..self }
    }
}
