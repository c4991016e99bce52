//! The command line. Its names are a promise: add to them, never rename or remove.

use std::ffi::OsString;
use std::num::NonZeroUsize;
use std::path::PathBuf;

use clap::builder::NonEmptyStringValueParser;
use clap::{ArgGroup, Args, Parser, Subcommand, ValueEnum};

use super::mount_options::parse_save_points;
use super::replay::Replay;
use super::selectors::{Estimate, Select};
use super::{help, log, offered};
use crate::commands::csv::Column;
use crate::commands::restore::Rate;
use crate::dataset::select::Selector;
use crate::failure::{Failure, Result};
use crate::mount::options::MountOptions;
use crate::rdb::release::{DEFAULT_DATABASES, Server};
use crate::text::names;

/// Mount a Redis or Valkey snapshot as files, or search, check and convert it without a mount
#[derive(Parser)]
#[command(name = "rdbfs", version, args_override_self = true, after_help = help::MAIN, arg_required_else_help = true)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Mount a dump; `rdbfs DUMP DIR` is the same
    #[command(after_help = help::MOUNT)]
    Mount(Mount),
    /// Save the edits and unmount; if the save fails, stay mounted
    #[command(after_help = help::UNMOUNT, visible_alias = "umount")]
    Unmount {
        /// The mount point
        dir: PathBuf,
        /// Drop the edits that are not saved
        #[arg(long, conflicts_with = "force")]
        discard: bool,
        /// Save even over a dump that something else has changed
        #[arg(long)]
        force: bool,
        /// Detach even while files are open
        #[arg(long, short)]
        lazy: bool,
    },
    /// Save the edits now
    #[command(after_help = help::SAVE)]
    Save {
        /// The mount point, or a path in it
        #[arg(default_value = ".")]
        dir: PathBuf,
        /// Write a copy with the edits, and leave the dump as it is
        #[arg(long, value_name = "FILE")]
        to: Option<PathBuf>,
        /// Overwrite a file that something else has made or changed
        #[arg(long)]
        force: bool,
        /// Return at once, like BGSAVE
        #[arg(long)]
        background: bool,
    },
    /// Show a mount's progress, unsaved edits, warnings and refusals
    #[command(after_help = help::STATUS)]
    Status {
        /// The mount point, or a path in it
        #[arg(default_value = ".")]
        dir: PathBuf,
        /// Print one JSON object
        #[arg(long)]
        json: bool,
    },
    /// Return an element, a key, a db or everything to its state at mount
    #[command(after_help = help::REVERT)]
    Revert {
        /// Paths in a mount; they need not exist any more
        #[arg(required = true, value_name = "PATH")]
        paths: Vec<PathBuf>,
    },
    /// Open a value in $VISUAL or $EDITOR, decoded, and store it as its application expects it
    #[command(after_help = help::EDIT, override_usage = "rdbfs edit [OPTIONS] <PATH>\n       rdbfs edit [OPTIONS] <DUMP> <KEY> [ELEMENT]")]
    Edit(Edit),
    /// Apply the edits that a mount left unsaved when it crashed or could not save
    #[command(after_help = help::RECOVER)]
    Recover {
        /// The dump, or one rescue file
        #[arg(value_name = "DUMP|FILE")]
        source: PathBuf,
        /// Apply them to this copy of the dump
        #[arg(long, value_name = "FILE")]
        dump: Option<PathBuf>,
        /// Save the result here, and leave the dump as it is
        #[arg(long, value_name = "FILE")]
        output: Option<PathBuf>,
        /// Apply them even to a dump that differs from the one they were made on
        #[arg(long)]
        force: bool,
        /// Delete the edits instead
        #[arg(long, conflicts_with_all = ["dump", "output", "force"])]
        discard: bool,
    },
    /// Write DUMP.rdbfs-index, with which any key of the dump opens at once
    #[command(after_help = help::INDEX)]
    Index {
        /// An RDB file, plain or compressed; or a directory of shards
        dump: PathBuf,
        /// Read a format that is newer than this rdbfs, up to the first record of a new kind
        #[arg(long)]
        allow_newer: bool,
    },
    /// Show the header, aux fields and key counts
    #[command(after_help = help::INFO)]
    Info {
        #[command(flatten)]
        dump: Dump,
        /// Print one JSON object
        #[arg(long)]
        json: bool,
    },
    /// List keys, as paths of a mount
    #[command(after_help = help::LS)]
    Ls {
        #[command(flatten)]
        dump: Dump,
        /// Also show the type, the bytes in the file and the expiry; for a directory, the shard and slot too
        #[arg(long, short)]
        long: bool,
    },
    /// Print one value
    #[command(after_help = help::GET)]
    Get(Get),
    /// Print the paths whose names or values match a pattern
    #[command(after_help = help::GREP)]
    Grep(Grep),
    /// Validate every value, and look for duplicate keys
    #[command(after_help = help::CHECK)]
    Check {
        #[command(flatten)]
        dump: Dump,
        /// Also say whether this server loads the file
        #[arg(long = "for", value_name = "SERVER", value_parser = offered::servers())]
        server: Option<Server>,
        /// That server's `databases` setting [default: 16]
        #[arg(long, value_name = "N", requires = "server")]
        databases: Option<u32>,
        /// Print the findings and the verdict as one JSON object
        #[arg(long)]
        json: bool,
    },
    /// List the commands of an append-only file, to find where to stop a replay
    #[command(after_help = help::LOG)]
    Log(log::Arguments),
    /// Show what takes a server's memory: the biggest keys, and totals by prefix, type and expiry
    #[command(after_help = help::REPORT)]
    Report(Report),
    /// Write keys as JSONL, as commands for `redis-cli --pipe`, or as rows of facts
    #[command(after_help = help::EXPORT)]
    Export(Export),
    /// Compare two dumps by content, whatever their versions and encodings
    #[command(after_help = help::DIFF)]
    Diff(Diff),
    /// Write a new dump from dumps or JSONL: select, rename, merge, change the version, salvage
    #[command(after_help = help::CONVERT)]
    Convert(Convert),
    /// Put keys into a running server or cluster; by default only those that it lacks
    #[command(after_help = help::RESTORE)]
    Restore(Restore),
    /// Make `mount dump.rdb DIR`, fstab lines and `umount` work with rdbfs
    #[command(after_help = help::HELPERS)]
    InstallHelpers,
    /// Undo install-helpers
    #[command(after_help = help::HELPERS)]
    UninstallHelpers,
    /// Print a completion script for a shell
    #[command(after_help = help::COMPLETIONS)]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
    /// Write the manual pages into a directory
    #[command(hide = true)]
    Manual { dir: PathBuf },
}

#[derive(Args)]
pub struct Mount {
    /// An RDB file, plain or compressed with gzip or zstd; a directory of shards; or an AOF
    dump: PathBuf,
    /// The mount point; made if it is missing
    dir: PathBuf,
    /// Mount options; see below
    #[arg(short = 'o', value_name = "OPTIONS")]
    options: Vec<String>,
    /// Stay in the foreground and log to standard error
    #[arg(short, long)]
    foreground: bool,
    /// Save here, and leave the dump as it is
    #[arg(long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// At the first save, keep the original as the hard link DUMP.orig
    #[arg(long)]
    backup: bool,
    /// Let --output name a file that exists
    #[arg(long)]
    force: bool,
    /// Check the whole file before mounting, whatever its size
    #[arg(long)]
    verify: bool,
    /// Mount a format that is newer than this rdbfs, read-only, up to the first record of a new kind
    #[arg(long)]
    allow_newer: bool,
    /// Neither read nor write a saved index
    #[arg(long)]
    no_index: bool,
    /// Save points, as pairs of seconds and edits: "900 1 300 10"
    #[arg(long, value_name = "POINTS")]
    save: Option<String>,
    #[command(flatten)]
    encoding: Encoding,
    /// Log to this file
    #[arg(long, value_name = "FILE")]
    log: Option<PathBuf>,
    #[command(flatten)]
    replay: Replay,
}

#[derive(Args)]
pub struct Encoding {
    /// Write new strings without the integer and LZF encodings
    #[arg(long)]
    no_compression: bool,
    /// Write 0 in place of the checksum
    #[arg(long)]
    no_checksum: bool,
}

impl Encoding {
    pub fn options(&self) -> crate::store::save::Options {
        crate::store::save::Options { compress: !self.no_compression, checksum: !self.no_checksum }
    }
}

impl Mount {
    pub fn into_options(self) -> Result<MountOptions> {
        let Self { dump, dir, foreground, output, backup, force, verify, allow_newer, log, .. } = self;
        let save_points = parse_save_points(&self.save.unwrap_or_default()).map_err(Failure::usage)?;
        let save = self.encoding.options();
        let mut options = MountOptions {
            foreground,
            output,
            backup,
            force,
            verify,
            allow_newer,
            index: !self.no_index,
            replay: self.replay.options(),
            log,
            save_points,
            save,
            ..MountOptions::new(dump, dir)
        };
        for list in &self.options {
            options.set_all(list)?;
        }
        Ok(options)
    }
}

#[derive(Args, Clone, Default)]
pub struct Reading {
    /// Read a format that is newer than this rdbfs, up to the first record of a new kind
    #[arg(long)]
    pub allow_newer: bool,
    /// Neither read nor write a saved index
    #[arg(long)]
    pub no_index: bool,
    /// Accept that shards or files of the backup are missing
    #[arg(long)]
    pub partial: bool,
    /// Work on this many threads, and not on one for each core
    #[arg(long, value_name = "N", value_parser = thread_count)]
    pub threads: Option<NonZeroUsize>,
    #[command(flatten)]
    pub replay: Replay,
}

fn thread_count(text: &str) -> std::result::Result<NonZeroUsize, &'static str> {
    text.parse().ok().filter(|count: &NonZeroUsize| count.get() <= 1024).ok_or("give a number from 1 to 1024")
}

#[derive(Args)]
pub struct Dump {
    /// An RDB file, plain or compressed; a directory of shards; an AOF; or - for standard input
    #[arg(value_name = "DUMP")]
    pub path: PathBuf,
    #[command(flatten)]
    pub reading: Reading,
    #[command(flatten)]
    pub select: Select,
}

impl Dump {
    pub fn selector(&self) -> Result<Selector> {
        self.select.selector(&[&self.path])
    }
}

pub fn with_databases(server: Option<Server>, databases: Option<u32>) -> Option<Server> {
    let mut server = server?;
    server.databases = databases.unwrap_or(server.databases);
    Some(server)
}

pub fn db_number(text: &str) -> std::result::Result<u32, String> {
    names::parse_db(format!("db{}", text.trim_start_matches("db")).as_bytes())
        .ok_or_else(|| "a db is a number from 0 on".into())
}

#[derive(Args)]
pub struct Edit {
    /// A key or an element in a mount; or a dump, which is saved at once
    #[arg(value_name = "PATH|DUMP")]
    pub path: PathBuf,
    /// A key's name; or, without --db, a path such as db0/user:1/name
    pub key: Option<OsString>,
    /// One field, member, index or entry ID of that key
    pub element: Option<OsString>,
    /// Edit the bytes as they are stored, and check no syntax
    #[arg(long)]
    pub raw: bool,
    /// The db of the key, if several have one of that name
    #[arg(long, value_name = "N", value_parser = db_number, requires = "key")]
    pub db: Option<u32>,
    /// Save here, and leave the dump as it is
    #[arg(short, long, value_name = "FILE", requires = "key")]
    pub output: Option<PathBuf>,
    /// Keep the original as the hard link DUMP.orig
    #[arg(long, requires = "key")]
    pub backup: bool,
    /// Let --output name a file that exists
    #[arg(long, requires = "output")]
    pub force: bool,
    #[command(flatten)]
    pub replay: Replay,
}

#[derive(Args)]
pub struct Get {
    /// An RDB file, plain or compressed; a directory of shards; an AOF; or - for standard input
    #[arg(value_name = "DUMP")]
    pub path: PathBuf,
    /// A key's name, in the first db that has it; or, without --db, a path such as db0/user:1/name
    #[arg(value_name = "KEY", required_unless_present = "key")]
    pub name: Option<OsString>,
    /// One field, member, index or entry ID of that key
    #[arg(conflicts_with_all = ["json", "dump"])]
    pub element: Option<OsString>,
    /// Print the key's JSON record
    #[arg(long, conflicts_with = "dump")]
    pub json: bool,
    /// Print the payload that RESTORE takes
    #[arg(long)]
    pub dump: bool,
    /// Undo compression, base64 and serialisation; a collection is printed as JSON
    #[arg(long, conflicts_with_all = ["json", "dump"], overrides_with = "no_decode")]
    pub decode: bool,
    /// The opposite of --decode, and the default
    #[arg(long, overrides_with = "decode")]
    no_decode: bool,
    #[command(flatten)]
    pub reading: Reading,
    #[command(flatten)]
    pub select: Select,
}

#[derive(Args)]
pub struct Grep {
    /// A regular expression, in the syntax of Rust's regex crate
    pub pattern: OsString,
    /// Take the pattern as plain text
    #[arg(long, short = 'F')]
    pub fixed_strings: bool,
    /// Ignore letter case
    #[arg(long, short)]
    pub ignore_case: bool,
    /// Print each key once, not each element
    #[arg(long, short = 'l')]
    pub keys: bool,
    /// Search only the stored bytes, and not inside compression, base64, MessagePack, pickle or PHP's serialisation
    #[arg(long, overrides_with = "decode")]
    pub no_decode: bool,
    /// The opposite of --no-decode, and the default
    #[arg(long, overrides_with = "no_decode")]
    decode: bool,
    /// Also print the path of each value that cannot be seen into
    #[arg(long)]
    pub match_opaque: bool,
    #[command(flatten)]
    pub dump: Dump,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum ExportFormat {
    Jsonl,
    Resp,
    Csv,
}

#[derive(Args)]
pub struct Export {
    /// What to write
    #[arg(long, value_enum, default_value_t = ExportFormat::Jsonl)]
    pub format: ExportFormat,
    /// For resp, the server's `databases` setting, or 1 for a cluster; keys of higher dbs cannot land in another
    #[arg(long, value_name = "N", default_value_t = DEFAULT_DATABASES, value_parser = clap::value_parser!(u32).range(1..))]
    pub databases: u32,
    /// For csv, the columns to write [default: all before memory]
    #[arg(long, value_name = "NAMES", value_delimiter = ',', value_parser = offered::columns())]
    pub columns: Vec<Column>,
    #[command(flatten)]
    pub estimate: Estimate,
    #[command(flatten)]
    pub dump: Dump,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum ReportFormat {
    Table,
    Json,
    /// A page with a treemap
    Html,
    /// For `ncdu -f`
    Ncdu,
    /// For flame graphs
    Folded,
}

#[derive(Args)]
pub struct Report {
    /// What to write
    #[arg(long, value_enum, default_value_t = ReportFormat::Table, default_value_ifs = [("json", "true", "json"), ("html", "true", "html")])]
    pub format: ReportFormat,
    /// The same as --format json
    #[arg(long, conflicts_with_all = ["format", "html"])]
    json: bool,
    /// The same as --format html
    #[arg(long, conflicts_with = "format")]
    html: bool,
    /// How many keys, and rows of prefixes, to show
    #[arg(long, value_name = "N", default_value_t = 20)]
    pub top: usize,
    /// How many segments of a name make its prefix [default: 2 in a table or JSON, 6 in a tree]
    #[arg(long, value_name = "N")]
    pub depth: Option<usize>,
    /// What separates the segments of a name
    #[arg(long, value_name = "TEXT", default_value = ":", value_parser = NonEmptyStringValueParser::new())]
    pub separator: String,
    /// Let the HTML page name each key's biggest element, as the table does
    #[arg(long)]
    pub element_names: bool,
    #[command(flatten)]
    pub estimate: Estimate,
    #[command(flatten)]
    pub dump: Dump,
}

#[derive(Args)]
pub struct Diff {
    /// The older dump, or - for standard input
    pub first: PathBuf,
    /// The newer dump
    pub second: PathBuf,
    /// Show the old and the new value below each line
    #[arg(long)]
    pub values: bool,
    /// Compare, and show, what values decode to
    #[arg(long, overrides_with = "no_decode")]
    pub decode: bool,
    /// The opposite of --decode, and the default
    #[arg(long, overrides_with = "decode")]
    no_decode: bool,
    /// Print a JSON record a line
    #[arg(long)]
    pub json: bool,
    /// Only count the keys that were added, removed and changed, by prefix
    #[arg(long, conflicts_with = "values")]
    pub stat: bool,
    /// How many segments of a name make its prefix
    #[arg(long, value_name = "N", default_value_t = 2, requires = "stat")]
    pub depth: usize,
    /// What separates the segments of a name
    #[arg(long, value_name = "TEXT", default_value = ":", requires = "stat", value_parser = NonEmptyStringValueParser::new())]
    pub separator: String,
    #[command(flatten)]
    pub reading: Reading,
    #[command(flatten)]
    pub select: Select,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum OnClash {
    Refuse,
    First,
    Last,
}

#[derive(Args)]
pub struct Renaming {
    /// Replace the prefix OLD of key names by NEW; may be repeated
    #[arg(long, value_name = "OLD=NEW", visible_alias = "rename-prefix")]
    pub rename: Vec<OsString>,
    /// Move the keys of one db to another; may be repeated
    #[arg(long, value_name = "FROM=TO")]
    pub move_db: Vec<String>,
    /// Which of two keys with one name is kept, in the order of the inputs
    #[arg(long, value_enum, value_name = "RULE", default_value_t = OnClash::Refuse)]
    pub on_clash: OnClash,
}

#[derive(Args)]
#[command(group = ArgGroup::new("target").multiple(true).args(["to", "split"]))]
pub struct Convert {
    /// Dumps, directories of shards, AOFs or JSONL files, plain or compressed, or - for standard input
    #[arg(required = true, value_name = "IN")]
    pub inputs: Vec<PathBuf>,
    /// The new dump, written atomically and compressed if it ends in .gz or .zst; or - for standard output
    #[arg(short, long, value_name = "OUT")]
    pub output: PathBuf,
    /// Write for this server [default: the inputs' format]
    #[arg(long, value_name = "SERVER", value_parser = offered::servers())]
    pub to: Option<Server>,
    /// Write a dump per primary into the directory OUT: for this many, or for a nodes.conf or the output of CLUSTER NODES
    #[arg(long, value_name = "N|FILE")]
    pub split: Option<PathBuf>,
    /// That server's `databases` setting [default: 16, or 1 with --split]
    #[arg(long, value_name = "N", requires = "target")]
    pub databases: Option<u32>,
    /// Leave out what the output cannot hold, instead of refusing
    #[arg(long)]
    pub lossy: bool,
    /// Leave out the selected keys and keep the others
    #[arg(long)]
    pub drop: bool,
    #[command(flatten)]
    pub renaming: Renaming,
    /// Remove the expiries of keys and hash fields
    #[arg(long)]
    pub clear_expiries: bool,
    /// Leave out module values (JSON too), module aux records and modules' key metadata
    #[arg(long)]
    pub strip_modules: bool,
    /// Replace an output that exists, even if it is one of the inputs
    #[arg(long)]
    pub force: bool,
    #[command(flatten)]
    pub encoding: Encoding,
    #[command(flatten)]
    pub reading: Reading,
    #[command(flatten)]
    pub select: Select,
}

#[derive(Args)]
pub struct Restore {
    /// An RDB or JSONL file, plain or compressed; a directory of shards; an AOF; or - for standard input
    #[arg(value_name = "DUMP")]
    pub path: PathBuf,
    /// redis://HOST[:PORT], rediss://HOST[:PORT] for TLS, or unix:///PATH; of a cluster, any node
    pub url: String,
    /// Overwrite the keys that the server has
    #[arg(long)]
    pub replace: bool,
    /// Write nothing, and list what would happen to each key
    #[arg(long)]
    pub dry_run: bool,
    /// Leave out what the server cannot hold, instead of refusing
    #[arg(long)]
    pub lossy: bool,
    /// Also load the function libraries, into every primary
    #[arg(long)]
    pub functions: bool,
    /// Send no more than this in a second: keys, such as 5000, or bytes, such as 20MB
    #[arg(long)]
    pub rate: Option<Rate>,
    /// Wait this long for an answer, and try a node that fails for this long
    #[arg(long, value_name = "SECONDS", default_value_t = 30, value_parser = clap::value_parser!(u64).range(1..=86_400))]
    pub timeout: u64,
    #[command(flatten)]
    pub renaming: Renaming,
    /// Go on even if the server has to evict keys, or fills up
    #[arg(long)]
    pub ignore_maxmemory: bool,
    /// Restore keys and hash fields without their expiries, also those that have expired
    #[arg(long)]
    pub clear_expiries: bool,
    /// The ACL user, in place of that in the URL
    #[arg(long, value_name = "NAME", help_heading = "Access")]
    pub user: Option<String>,
    /// Take the password from this file's first line, and not from the URL or $REDISCLI_AUTH
    #[arg(long, value_name = "FILE", help_heading = "Access")]
    pub password_file: Option<PathBuf>,
    /// Trust the CA in this PEM file, and not the system's
    #[arg(long, value_name = "FILE", help_heading = "Access", visible_alias = "cacert")]
    pub tls_ca: Option<PathBuf>,
    /// Show this client certificate
    #[arg(long, value_name = "FILE", help_heading = "Access", requires = "tls_key")]
    pub tls_cert: Option<PathBuf>,
    /// That certificate's private key
    #[arg(long, value_name = "FILE", help_heading = "Access", requires = "tls_cert")]
    pub tls_key: Option<PathBuf>,
    #[command(flatten)]
    pub reading: Reading,
    #[command(flatten)]
    pub select: Select,
}
