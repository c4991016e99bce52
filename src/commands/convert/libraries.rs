//! The function libraries of all inputs, as a set that one server can load.

use std::collections::HashMap;

use super::findings::NameClash;
use super::options::ClashRule;
use crate::rdb::Error;
use crate::rdb::release::{FunctionApi, Release};
use crate::tally::Tally;
use crate::text::function::{self, Registry, library_name, library_path};

pub(crate) struct FunctionLibrary {
    pub(crate) path: String,
    pub(crate) code: Vec<u8>,
    /// Why the output's server would not load the library.
    pub(crate) refusal: Option<Error>,
}

#[derive(Default)]
pub(crate) struct MergedLibraries {
    /// The libraries, in the order of the inputs.
    pub(crate) all: Vec<FunctionLibrary>,
    places: HashMap<String, usize>,
}

impl MergedLibraries {
    pub(crate) fn add(&mut self, code: Vec<u8>, rule: ClashRule, clashes: &mut Tally<NameClash>) {
        let path = library_path(&library_name(&code).unwrap_or_default());
        let Some(known) = self.places.get(&path).map(|place| &mut self.all[*place]) else {
            self.places.insert(path.clone(), self.all.len());
            self.all.push(FunctionLibrary { path, code, refusal: None });
            return;
        };
        if known.code != code {
            clashes.add(NameClash::Libraries, || Some(path));
            if rule == ClashRule::Last {
                known.code = code;
            }
        }
    }

    /// Test-loads each library as `release` would. If two libraries register the same function, `rule` decides which
    /// stays.
    pub(crate) fn settle(&mut self, release: &'static Release, rule: ClashRule, clashes: &mut Tally<NameClash>) {
        if release.functions == FunctionApi::None {
            return;
        }
        let mut registry = Registry::default();
        if rule == ClashRule::Last {
            self.all.reverse();
        }
        self.all.retain_mut(|library| {
            let loaded = function::load(&library.code, release);
            library.refusal = loaded.as_ref().err().cloned();
            let Ok(Err(clash)) = loaded.map(|loaded| registry.add(&loaded)) else { return true };
            clashes.add(NameClash::Functions, || Some(format!("{}: {clash}", library.path)));
            false
        });
        if rule == ClashRule::Last {
            self.all.reverse();
        }
    }
}
