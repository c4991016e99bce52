//! What is wrong with a record that is not a key, and what a server would make of it.

use super::Check;
use super::findings::LoadObstacle;
use crate::rdb::format::op;
use crate::rdb::release::{FunctionApi, Product};
use crate::rdb::string::canonical_integer;
use crate::rdb::{Error, Reader, Record, Result, Source, quoted};
use crate::text::{function, lua};

fn is_slot_info(text: &[u8]) -> bool {
    let numbers: Vec<Option<i64>> = text.split(|byte| *byte == b',').map(canonical_integer).collect();
    matches!(numbers[..], [Some(0..16_384), Some(0..), Some(0..), ..])
}

impl Check<'_> {
    pub(super) fn other(&mut self, source: &Source, at: u64, record: &Record) -> Result<()> {
        if let Record::End { checksum } = record {
            self.verdict.has_checksum = *checksum != 0;
        }
        if let Record::Function { code } = record {
            self.library(code, at)?;
        }
        let judge = self.server.map_or(self.verdict.format.server(), |server| server.release);
        if let Record::Script { code } = record
            && judge.loads_scripts
            && let Err(why) = lua::compile_script(code)
        {
            self.problem(Error::damaged(format!("a cached script: {why}")).at(at))?;
        }
        if let Record::ResizeDb { keys, expiring } = record {
            self.size_hint(*keys.max(expiring), source, at)?;
        }
        let Some(server) = self.server else { return Ok(()) };
        match record {
            Record::SelectDb(db) => {
                if let Some(why) = server.lacks_db(*db) {
                    self.obstacle(LoadObstacle::Db(why), None);
                }
            }
            Record::ModuleAux(aux) => self.needs_module(server, aux.id, None),
            Record::Aux { name, value }
                if name == b"slot-info" && server.release.product == Product::Valkey && !is_slot_info(value) =>
            {
                self.obstacle(LoadObstacle::SlotInfo, None);
            }
            Record::PreviewFunction => self.obstacle(LoadObstacle::PreviewFunction, None),
            Record::SlotImport => self.obstacle(LoadObstacle::SlotImport, None),
            Record::SlotHint
                if Reader::new(source.clone(), at).byte()? != op::SLOT_INFO || !server.release.loads_slot_sizes =>
            {
                self.obstacle(LoadObstacle::SlotRecords, None);
            }
            _ => {}
        }
        Ok(())
    }

    /// Checks the size hint of a db. A wrong hint is harmless, unless a server would run out of memory making a table
    /// of that size.
    fn size_hint(&mut self, keys: u64, source: &Source, at: u64) -> Result<()> {
        const HARMLESS: u64 = 1 << 26;
        // Every key takes more than one byte, so a file cannot have more keys than bytes.
        if keys <= HARMLESS || source.reaches(keys)? {
            return Ok(());
        }
        let why =
            format!("a db states {keys} keys, more than the file can hold, and a server sets memory aside for them");
        self.problem(Error::damaged(why).advise("`rdbfs convert` mends it").at(at))
    }

    /// Checks a function library. If only the named server cannot load it, that is an obstacle and not damage.
    fn library(&mut self, code: &[u8], at: u64) -> Result<()> {
        let name = function::library_name(code).unwrap_or_default();
        let about = |error: &Error| format!("the function library {}: {error}", quoted(&name));
        let load_as_written = || match self.verdict.format.release {
            Some(own) if own.functions != FunctionApi::None => function::load(code, own),
            _ => function::load_anywhere(code),
        };
        let mut obstacle = None;
        let loaded = match self.server {
            Some(server) if server.release.functions == FunctionApi::None => {
                obstacle = Some(LoadObstacle::NoFunctions);
                load_as_written()
            }
            Some(server) => function::load(code, server.release).or_else(|error| {
                obstacle = Some(LoadObstacle::Library(about(&error)));
                load_as_written()
            }),
            None => load_as_written(),
        };
        let is_repeated = !self.libraries.insert(name.clone());
        let added = match loaded {
            Ok(_) if is_repeated => Err(Error::damaged("it is there twice")),
            Ok(loaded) => self.functions.add(&loaded),
            Err(error) => Err(error),
        };
        match (added, obstacle) {
            (Err(error), _) => self.problem(Error::damaged(about(&error)).at(at))?,
            (Ok(()), Some(why)) => self.obstacle(why, None),
            (Ok(()), None) => {}
        }
        Ok(())
    }
}
