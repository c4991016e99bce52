//! The `FUNCTION` commands. The server has already loaded each library that it logged, so rdbfs does not run any of
//! them.

use indexmap::IndexMap;

use crate::aof::args::{Args, CommandError, CommandResult, UNKNOWN_ARGUMENTS};
use crate::rdb::payload;
use crate::text::function::library_name;

const IS_THERE: CommandError = CommandError::Refused("the library is there already");

/// The source code of each library, by the library's name.
#[derive(Default)]
pub(crate) struct Libraries(IndexMap<Vec<u8>, Vec<u8>>);

impl Libraries {
    pub(crate) fn put(&mut self, code: Vec<u8>) {
        self.0.insert(library_name(&code).unwrap_or_default(), code);
    }

    pub(crate) fn into_codes(self) -> Vec<Vec<u8>> {
        self.0.into_values().collect()
    }

    fn put_all(&mut self, codes: Vec<Vec<u8>>, replaces: bool) -> CommandResult {
        for code in &codes {
            if self.0.contains_key(&library_name(code).ok_or(UNKNOWN_ARGUMENTS)?) && !replaces {
                return Err(IS_THERE);
            }
        }
        for code in codes {
            self.put(code);
        }
        Ok(())
    }

    /// Applies a `FUNCTION` command. `args` starts with the subcommand.
    pub(crate) fn run(&mut self, mut args: Args<'_>) -> CommandResult {
        match args.keyword().as_deref() {
            Some(b"LOAD") => {
                let mut replaces = false;
                while args.flag("REPLACE") {
                    replaces = true;
                }
                let [code] = args.exactly()?;
                self.put_all(vec![code.into()], replaces)
            }
            Some(b"DELETE") => {
                let [name] = args.exactly()?;
                self.0.shift_remove(name).map(drop).ok_or(CommandError::Refused("the library is not there"))
            }
            Some(b"FLUSH") => {
                self.0.clear();
                Ok(())
            }
            Some(b"RESTORE") => {
                let codes = payload::libraries(args.word()?)
                    .or(Err(CommandError::Unknown("has a payload that cannot be read")))?;
                let policy = args.keyword();
                match policy.as_deref() {
                    None | Some(b"APPEND" | b"REPLACE") => {}
                    Some(b"FLUSH") => self.0.clear(),
                    Some(_) => return Err(UNKNOWN_ARGUMENTS),
                }
                self.put_all(codes, policy.as_deref() == Some(b"REPLACE"))
            }
            _ => Err(UNKNOWN_ARGUMENTS),
        }
    }
}
