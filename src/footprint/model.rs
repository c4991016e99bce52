//! The server that an estimate is for: its release, how that lays out its objects, and its settings.

use super::layouts::{self, Layouts};
use super::packed::Container;
use super::settings::ServerSettings;
use crate::advice::Advice;
use crate::rdb::release::Release;
use crate::rdb::{Dialect, Format, Layout};

/// What the user has said about the server that an estimate is for.
#[derive(Clone, Debug, Default)]
pub(crate) struct Assumptions {
    pub(crate) release: Option<&'static Release>,
    pub(crate) settings: Option<ServerSettings>,
}

impl Assumptions {
    /// Builds the model. Whatever the user has left open is taken from the server that wrote a dump of this format.
    #[inline]
    pub(crate) fn model(&self, format: Format) -> Model<'_> {
        static DEFAULT: ServerSettings = ServerSettings::DEFAULT;
        let release = self.release.unwrap_or_else(|| format.server());
        Model {
            release,
            layouts: Layouts::of(release),
            settings: self.settings.as_ref().unwrap_or(&DEFAULT),
            learns_settings: self.release.is_none() && self.settings.is_none(),
        }
    }

    /// The reason why every estimate for a dump of this format is only a guess, if there is one.
    pub(crate) fn caveat(&self, format: Format) -> Option<String> {
        let release = self.model(format).release;
        if self.release.is_none() && (format.release.is_none() || format.dialect == Dialect::Dragonfly) {
            Some(format!("the dump names no known server, so its memory is that in {release}; {}", Advice::NameServer))
        } else if !layouts::is_measured(release) {
            Some(format!("the memory is a guess, as the model of {release} was not measured on a server"))
        } else {
            None
        }
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Model<'a> {
    pub(crate) release: &'static Release,
    pub(super) layouts: &'static Layouts,
    pub(super) settings: &'a ServerSettings,
    /// Whether to infer the settings of the server that wrote the dump from its keys. A packed collection above the
    /// default limit shows a higher limit, and an idle time or counter shows an eviction policy.
    pub(super) learns_settings: bool,
}

impl Model<'_> {
    pub(crate) fn is_cluster(&self) -> bool {
        self.settings.is_cluster
    }

    /// Whether a cluster of this release has tables for each slot.
    pub(crate) fn has_slot_tables(&self) -> bool {
        self.layouts.slot_tables.is_some()
    }

    /// Whether the server keeps the containers of this layout as the file has them.
    pub(super) fn keeps_containers(&self, layout: Layout) -> bool {
        use Layout::*;
        match self.layouts.container {
            Container::Ziplist => matches!(layout, HashZiplist | ZsetZiplist | QuickZiplist),
            Container::Listpack => {
                matches!(layout, HashListpack | ZsetListpack | SetListpack | Quicklist | HashListpackTtl)
            }
        }
    }
}
