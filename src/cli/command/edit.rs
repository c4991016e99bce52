//! `rdbfs edit`: a value in a mount, or in a dump that is not mounted.

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use clap::Args;

use super::editor::{self, EditOutcome};
use super::mounted::{await_saves_for, command, connect};
use crate::advice::Advice;
use crate::cli::access::ServerArguments;
use crate::cli::conclude::before_writing;
use crate::cli::decoders::DecoderArguments;
use crate::cli::input::{ReplayArguments, path_or_url, stored_path};
use crate::cli::selectors::db_number;
use crate::cli::terminal::{say, tell};
use crate::codec;
use crate::failure::{Failure, Result, code};
use crate::mount::control::{Request, Response};
use crate::mount::offline::Offline;
use crate::mount::options::MountOptions;
use crate::mount::table;
use crate::rdb::{self, Source};
use crate::server::access::is_server_url;
use crate::text::json_parser::{self, JsonParser};
use crate::text::names;
use crate::tree::{EditRequest, Editable};

#[derive(Args)]
pub(crate) struct Arguments {
    /// A key or an element in a mount; or a dump, which is saved at once
    #[arg(value_name = "PATH|DUMP", value_parser = path_or_url())]
    pub(crate) path: PathBuf,
    /// A key's name; or, without --db, a path such as db0/user:1/name
    pub(crate) key: Option<OsString>,
    /// One field, member, index or entry ID of that key
    pub(crate) element: Option<OsString>,
    /// Edit the bytes as they are stored, and check no syntax
    #[arg(long)]
    pub(crate) raw: bool,
    /// The db of the key, if several have one of that name
    #[arg(long, value_name = "N", value_parser = db_number, requires = "key")]
    pub(crate) db: Option<u32>,
    /// Save here, and leave the dump as it is
    #[arg(short, long, value_name = "FILE", requires = "key", value_parser = stored_path())]
    pub(crate) output: Option<PathBuf>,
    /// Keep the original as the hard link DUMP.orig
    #[arg(long, requires = "key")]
    pub(crate) backup: bool,
    /// Let --output name a file that exists
    #[arg(long, requires = "output")]
    pub(crate) force: bool,
    #[command(flatten)]
    decoders: DecoderArguments,
    #[command(flatten)]
    pub(crate) replay: ReplayArguments,
    #[command(flatten)]
    server: ServerArguments,
}

pub(crate) fn run(arguments: &Arguments) -> Result<()> {
    match &arguments.key {
        None if arguments.decoders.are_given() => {
            Err(Failure::usage("a mount decodes as it was told; give --decoder to `rdbfs mount`"))
        }
        None => in_mount(&arguments.path, arguments.raw),
        Some(key) => in_dump(arguments, key.as_bytes()),
    }
}

fn in_mount(path: &Path, is_raw: bool) -> Result<()> {
    let located = table::locate(path);
    let (mount, parts) = located.map_err(|it| it.advise("to edit a dump without a mount, name a key after it"))?;
    let (request, mut connection) = (EditRequest { parts, is_raw }, connect(&mount)?);
    let about = |failure: Failure| Failure { message: format!("{}: {}", path.display(), failure.message), ..failure };
    connection.send(&Request::BeginEdit(request.clone()))?;
    let old = match connection.receive()? {
        Some(Response::Editable(editable)) => editable.map_err(about)?,
        _ => return Err(Failure::io("the mount's process ended before it answered; see its log")),
    };
    let is_changed = edit(&request, &old, &mut |new| {
        let finish = Request::FinishEdit { request: request.clone(), old: old.content.clone(), new };
        command(&mut connection, &finish).map(|_| EditOutcome::Accepted).or_else(outcome_of)
    })?;
    say(if is_changed { "edited; `rdbfs save` or unmounting saves it" } else { "nothing was changed" })
}

fn in_dump(arguments: &Arguments, key: &[u8]) -> Result<()> {
    let (output, backup, force) = (arguments.output.clone(), arguments.backup, arguments.force);
    let mut options =
        MountOptions { output, backup, force, ..MountOptions::new(arguments.path.clone(), PathBuf::new()) };
    options.tree.decoders = arguments.decoders.rules.clone();
    options.replay = arguments.replay.options();
    options.check()?;
    await_saves_for(&options);
    if is_server_url(&options.dump) && options.output.is_none() {
        return Err(Failure::usage("edit never writes to a server").advise(Advice::SaveElsewhere));
    }
    super::convert::prepare_input(&mut options, &arguments.server)?;
    let mut dump = Offline::open(options)?;
    before_writing(dump.gaps()?.with(()), Some(Failure::refused("nothing was edited, as the input is incomplete")))?;
    let mut parts = path_of_key(&dump, key, arguments.db)?;
    parts.extend(arguments.element.as_ref().map(|element| names::file_name_bytes(element.as_bytes()).into_owned()));
    let request = EditRequest { parts, is_raw: arguments.raw };
    let old = dump.begin_edit(&request)?;
    if old.is_record && arguments.decoders.are_given() {
        return Err(
            Failure::usage("a whole collection is edited as it is stored").advise("name one element to decode it")
        );
    }
    let mut saved = None;
    edit(&request, &old, &mut |new| {
        match dump.finish_edit(&request, &old.content, new) {
            Ok(notices) => notices.into_iter().for_each(tell),
            Err(failure) => return outcome_of(failure),
        }
        saved = dump.save()?;
        Ok(EditOutcome::Accepted)
    })?;
    let Some(file) = saved else { return say("nothing was changed") };
    for hazard in dump.hazards() {
        tell(format!("warning: {hazard}"));
    }
    say(format!("saved {}", file.display()))
}

/// Decides whether the user gets another try after the new text was refused. Only invalid text earns one.
fn outcome_of(failure: Failure) -> Result<EditOutcome> {
    if failure.code == code::DAMAGED { Ok(EditOutcome::Invalid(failure.message)) } else { Err(failure) }
}

/// Resolves a key's name or path, as `get` does. Unlike in `get`, a name that is in several dbs is an error.
fn path_of_key(dump: &Offline, key: &[u8], db: Option<u32>) -> Result<Vec<Vec<u8>>> {
    let parts: Vec<Vec<u8>> = key.splitn(3, |byte| *byte == b'/').map(<[u8]>::to_vec).collect();
    if db.is_none() && parts.len() > 1 && names::parse_db(&parts[0]).is_some() {
        return Ok(parts);
    }
    let dbs = match db {
        Some(db) => vec![db],
        None => dump.dbs_with(key)?,
    };
    match dbs[..] {
        [db] => Ok(vec![format!("db{db}").into_bytes(), names::file_name_bytes(key).into_owned()]),
        [] => Err(Failure::new(code::NO_MATCH, "there is no such key")),
        [first, second, ..] => {
            Err(Failure::usage(format!("db{first} and db{second} both have that key; choose with --db")))
        }
    }
}

/// Runs the editor on a value, and passes valid text to `write`. Returns whether anything was changed.
fn edit(request: &EditRequest, old: &Editable, write: &mut dyn FnMut(Vec<u8>) -> Result<EditOutcome>) -> Result<bool> {
    let shown = if old.is_record { codec::indented(&old.content) } else { old.content.clone() };
    let name = String::from_utf8_lossy(request.parts.last().map_or(b"", |name| name));
    // A value that is just a quoted word may not be meant as JSON.
    let is_json = !request.is_raw && codec::is_document(&shown) && !shown.trim_ascii_start().starts_with(b"\"");
    editor::edit(&name, &shown, &mut |new| {
        let checked = if old.is_record {
            check_identity(&shown, &new)
        } else if is_json {
            check_json(&new)
        } else {
            Ok(())
        };
        match checked {
            Ok(()) => write(new),
            Err(error) => Ok(EditOutcome::Invalid(error.to_string())),
        }
    })
}

fn check_json(new: &[u8]) -> rdb::Result<()> {
    json_parser::document(new).map(drop).map_err(|error| error.advise("the old value was JSON; --raw takes any text"))
}

/// The values of `db` and `key` in a record.
fn identity_of(record: &[u8]) -> rdb::Result<[Option<serde_json::Value>; 2]> {
    let mut identity = [None, None];
    JsonParser::new(Source::memory(record.to_vec()))?.members(&mut |parser, name| {
        match [&b"db"[..], b"key"].iter().position(|wanted| *wanted == name) {
            Some(index) => identity[index] = serde_json::from_slice(&parser.raw_value()?).ok(),
            None => parser.skip_value()?,
        }
        Ok(())
    })?;
    Ok(identity)
}

/// Refuses a change to a record's `db` or `key`. The path decides which key is written, so such a change would be
/// silently ignored.
fn check_identity(old: &[u8], new: &[u8]) -> rdb::Result<()> {
    let (old, new) = (identity_of(old)?, identity_of(new)?);
    if old.iter().zip(&new).any(|(old, new)| new.is_some() && new != old) {
        return Err(rdb::Error::invalid(
            "an edit cannot change \"db\" or \"key\"; use mv, or `rdbfs convert --rename`",
        ));
    }
    Ok(())
}
