//! What a conversion is asked to do.

use crate::dataset::select::Selector;
use crate::dataset::slot_map::SlotMap;
use crate::rdb::server::Server;
use crate::store::save;
use crate::sys::flag::SeenFlag;

/// Which key to keep when two keys would have the same name in the output.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum ClashRule {
    #[default]
    Refuse,
    First,
    Last,
}

#[derive(Default)]
pub(crate) struct ConvertOptions {
    pub(crate) selector: Selector,
    /// Inverts the selection: the selected keys are left out, and the others are kept.
    pub(crate) drop: bool,
    /// Pairs of an old and a new prefix. The first pair that matches a key applies.
    pub(crate) renames: Vec<(Vec<u8>, Vec<u8>)>,
    pub(crate) moves: Vec<(u32, u32)>,
    pub(crate) clear_expiries: bool,
    pub(crate) strip_modules: bool,
    pub(crate) clash: ClashRule,
    pub(crate) to: Option<Server>,
    pub(crate) split: Option<SlotMap>,
    /// The running server that gets the keys, if there is one. `to` then holds its release.
    pub(crate) live: Option<LiveServer>,
    pub(crate) save: save::SaveOptions,
    /// The passes raise these flags when the selector accepts a key, and when a rename applies to one.
    pub(crate) has_selected: SeenFlag,
    pub(crate) has_renamed: SeenFlag,
}

pub(crate) struct LiveServer {
    /// How far the server's clock is ahead of ours, in milliseconds.
    pub(crate) clock_lead: i64,
    pub(crate) takes_libraries: bool,
    /// The names of the server's modules. If the server does not list them, the keys of every module are sent.
    pub(crate) modules: Option<Vec<String>>,
    /// Raised once a pass has validated every value, so that later passes need not.
    pub(crate) is_validated: SeenFlag,
}
