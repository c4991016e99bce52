//! Function libraries. A library's first line names it. A server refuses a whole dump if one library fails to load.

use std::collections::{BTreeMap, HashMap};

use parking_lot::Mutex;
use sha2::{Digest, Sha256};

use super::lua::{self, is_word};
use super::names::file_name;
use super::words::{self, AfterQuote};
use crate::rdb::release::{FunctionApi, Release};
use crate::rdb::{Error, Result, quoted};

#[derive(Clone, Debug)]
pub struct LoadedLibrary {
    pub(crate) name: Vec<u8>,
    pub(crate) functions: Vec<Vec<u8>>,
}

fn name_in(word: &[u8]) -> Option<&[u8]> {
    let (tag, name) = word.split_at_checked(5)?;
    tag.eq_ignore_ascii_case(b"name=").then_some(name)
}

/// The name in a first line such as `#!lua name=mylib`, whether or not the library loads.
pub(crate) fn library_name(code: &[u8]) -> Option<Vec<u8>> {
    let first_line = code.split(|byte| *byte == b'\n').next()?.strip_prefix(b"#!")?;
    words::split(first_line, AfterQuote::Anything)?.iter().skip(1).find_map(|word| name_in(word)).map(<[u8]>::to_vec)
}

/// A library's path below the mount point.
pub(crate) fn library_path(name: &[u8]) -> String {
    format!(".rdbfs/functions/{}", file_name(name))
}

/// Splits a library into its name and the code after its first line.
fn header(code: &[u8], api: FunctionApi) -> Option<(Vec<u8>, &[u8])> {
    let (first_line, body) = code.split_at(memchr::memchr(b'\n', code)?);
    let after_quote = if api == FunctionApi::Redis { AfterQuote::Space } else { AfterQuote::Anything };
    let [engine, parameter] = &words::split(first_line, after_quote)?[..] else { return None };
    let name = name_in(parameter).filter(|name| is_word(name))?;
    (code.starts_with(b"#!") && engine.eq_ignore_ascii_case(b"#!lua")).then(|| (name.to_vec(), body))
}

/// Runs a library as `release` does when it loads a dump. The outcome is cached, because an edit of one library checks
/// all the others, and because a library that overruns its time may leave a thread behind.
pub fn load(code: &[u8], release: &'static Release) -> Result<LoadedLibrary> {
    const REMEMBERED: usize = 100_000;
    static OUTCOMES: Mutex<BTreeMap<[u8; 32], Result<LoadedLibrary>>> = Mutex::new(BTreeMap::new());
    let digest = Sha256::new().chain_update(format!("{release}\n")).chain_update(code).finalize().into();
    if let Some(known) = OUTCOMES.lock().get(&digest) {
        return known.clone();
    }
    let outcome = run(code, release);
    let mut outcomes = OUTCOMES.lock();
    if outcomes.len() == REMEMBERED {
        outcomes.clear();
    }
    outcomes.insert(digest, outcome.clone());
    outcome
}

fn run(code: &[u8], release: &'static Release) -> Result<LoadedLibrary> {
    let Some((name, mut body)) = header(code, release.functions) else {
        return Err(Error::invalid("a library starts with the line #!lua name=NAME, of letters, digits and _"));
    };
    if release.functions != FunctionApi::Redis {
        body = &body[..memchr::memchr(0, body).unwrap_or(body.len())];
    }
    let functions = lua::run_library(body, release).map_err(Error::invalid)?;
    if functions.is_empty() {
        return Err(Error::invalid("a library must call redis.register_function, or a server refuses the file"));
    }
    Ok(LoadedLibrary { name, functions })
}

/// Loads a library that is meant for no particular server: first as Valkey, then as Redis. If both fail, returns the
/// first error.
pub(crate) fn load_anywhere(code: &[u8]) -> Result<LoadedLibrary> {
    let mut refusal = None;
    for api in [FunctionApi::Valkey, FunctionApi::Redis] {
        let Some(release) = Release::newest_with(api) else { continue };
        match load(code, release) {
            Ok(loaded) => return Ok(loaded),
            Err(error) => refusal.get_or_insert(error),
        };
    }
    Err(refusal.unwrap_or_else(|| Error::invalid("no server has functions")))
}

/// The functions of one server. Two libraries cannot share a function's name, in any letter case.
#[derive(Default)]
pub(crate) struct Registry {
    /// The library that owns each function, keyed by the function's name in lower case.
    owners: HashMap<Vec<u8>, Vec<u8>>,
}

impl Registry {
    /// Registers a library's functions. If any name is taken, it fails and registers none.
    pub(crate) fn add(&mut self, library: &LoadedLibrary) -> Result<()> {
        for function in &library.functions {
            if let Some(owner) = self.owners.get(&function.to_ascii_lowercase()) {
                let (function, owner) = (quoted(function), quoted(owner));
                return Err(Error::invalid(format!(
                    "it registers the function {function}, as the library {owner} does"
                )));
            }
        }
        for function in &library.functions {
            self.owners.insert(function.to_ascii_lowercase(), library.name.clone());
        }
        Ok(())
    }
}
