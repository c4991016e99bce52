//! What a conversion is asked to do.

use crate::dataset::select::Selector;
use crate::dataset::slot_map::SlotMap;
use crate::rdb::server::Server;
use crate::store::save;
use crate::sys::flag::SeenFlag;

/// Which key to keep when two keys would have the same name in the output.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum ClashRule {
    #[default]
    Refuse,
    First,
    Last,
}

#[derive(Default)]
pub struct ConvertOptions {
    pub selector: Selector,
    /// Inverts the selection: the selected keys are left out, and the others are kept.
    pub drop: bool,
    /// Pairs of an old and a new prefix. The first pair that matches a key applies.
    pub renames: Vec<(Vec<u8>, Vec<u8>)>,
    pub moves: Vec<(u32, u32)>,
    pub clear_expiries: bool,
    pub strip_modules: bool,
    pub clash: ClashRule,
    pub to: Option<Server>,
    pub split: Option<SlotMap>,
    /// The running server that gets the keys, if there is one. `to` then holds its release.
    pub live: Option<LiveServer>,
    pub save: save::SaveOptions,
    /// The passes raise these flags when the selector accepts a key, and when a rename applies to one.
    pub has_selected: SeenFlag,
    pub has_renamed: SeenFlag,
}

pub struct LiveServer {
    /// How far the server's clock is ahead of ours, in milliseconds.
    pub clock_lead: i64,
    pub takes_libraries: bool,
    /// The names of the server's modules. If the server does not list them, the keys of every module are sent.
    pub modules: Option<Vec<String>>,
    /// Raised once a pass has validated every value, so that later passes need not.
    pub is_validated: SeenFlag,
}
