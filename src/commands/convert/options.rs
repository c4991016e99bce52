//! What a conversion is asked to do.

use crate::dataset::select::Selector;
use crate::dataset::slot_map::SlotMap;
use crate::rdb::server::Server;
use crate::store::save;
use crate::sys::flag::Flag;

/// What to do when two keys come to have one name.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Clash {
    #[default]
    Refuse,
    First,
    Last,
}

#[derive(Default)]
pub struct Options {
    pub selector: Selector,
    /// Keep the keys that the selector does not accept.
    pub drop: bool,
    /// Old and new prefixes; the first that fits a key applies.
    pub renames: Vec<(Vec<u8>, Vec<u8>)>,
    pub moves: Vec<(u32, u32)>,
    pub clear_expiries: bool,
    pub strip_modules: bool,
    pub clash: Clash,
    pub to: Option<Server>,
    pub split: Option<SlotMap>,
    /// Present if the keys go to a running server, which `to` describes.
    pub live: Option<Live>,
    pub save: save::SaveOptions,
    /// Set once the selector has accepted a key, and once a rename has applied to one.
    pub has_selected: Flag,
    pub has_renamed: Flag,
}

pub struct Live {
    /// In milliseconds, how far the server's clock is ahead of ours.
    pub clock_lead: i64,
    pub takes_libraries: bool,
    /// The names of its modules. If it does not say, any module's keys are sent.
    pub modules: Option<Vec<String>>,
    /// Set once a pass has found every value sound.
    pub is_validated: Flag,
}
