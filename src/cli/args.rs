//! The command line. Scripts rely on its names: add to them, but never rename or remove one.

use std::path::PathBuf;

use clap::{Parser, Subcommand};

use super::access::StoreArguments;
use super::command::nightly::NightlyArguments;
use super::command::{backup, convert, diff, edit, export, get, grep, history, log, mount, report, restore};
use super::input::{DumpArguments, local_path, path_or_url, stored_path};
use super::{help, offered};
use crate::rdb::server::Server;

/// Mount a Redis or Valkey snapshot as files, or search, check and convert it without a mount
#[derive(Parser)]
#[command(name = "rdbfs", version, args_override_self = true, after_help = help::MAIN, arg_required_else_help = true)]
pub(crate) struct Cli {
    #[command(subcommand)]
    pub(crate) command: Command,
}

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Mount a dump; `rdbfs DUMP DIR` is the same
    #[command(after_help = help::MOUNT)]
    Mount(mount::Arguments),
    /// Save the edits and unmount; if the save fails, stay mounted
    #[command(after_help = help::UNMOUNT, visible_alias = "umount")]
    Unmount {
        /// The mount point
        #[arg(value_parser = local_path())]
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
        #[arg(default_value = ".", value_parser = local_path())]
        dir: PathBuf,
        /// Write a copy with the edits, and leave the dump as it is
        #[arg(long, value_name = "FILE", value_parser = stored_path())]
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
        #[arg(default_value = ".", value_parser = local_path())]
        dir: PathBuf,
        /// Print one JSON object
        #[arg(long)]
        json: bool,
    },
    /// Return an element, a key, a db or everything to its state at mount
    #[command(after_help = help::REVERT)]
    Revert {
        /// Paths in a mount; they need not exist any more
        #[arg(required = true, value_name = "PATH", value_parser = local_path())]
        paths: Vec<PathBuf>,
    },
    /// Open a value in $VISUAL or $EDITOR, decoded, and store it as its application expects it
    #[command(after_help = help::EDIT, override_usage = "rdbfs edit [OPTIONS] <PATH>\n       rdbfs edit [OPTIONS] <DUMP> <KEY> [ELEMENT]")]
    Edit(edit::Arguments),
    /// Apply the edits that a mount left unsaved when it crashed or could not save
    #[command(after_help = help::RECOVER)]
    Recover {
        /// The dump, or one rescue file
        #[arg(value_name = "DUMP|FILE", value_parser = stored_path())]
        source: PathBuf,
        /// Apply them to this copy of the dump, and save them in it unless the mount had --output
        #[arg(long, value_name = "FILE", value_parser = stored_path())]
        dump: Option<PathBuf>,
        /// Save the result here, and leave the dump as it is
        #[arg(long, value_name = "FILE", value_parser = stored_path())]
        output: Option<PathBuf>,
        /// Apply them even to a dump that differs from the one they were made on
        #[arg(long)]
        force: bool,
        /// Delete the edits instead
        #[arg(long, conflicts_with_all = ["dump", "output", "force"])]
        discard: bool,
        #[command(flatten)]
        store: StoreArguments,
    },
    /// Write DUMP.rdbfs-index, with which any key of the dump opens at once
    #[command(after_help = help::INDEX)]
    Index {
        /// An RDB file, plain or compressed; or a directory of shards
        #[arg(value_parser = path_or_url())]
        dump: PathBuf,
        /// Read a format that is newer than this rdbfs, up to the first record of a new kind
        #[arg(long)]
        allow_newer: bool,
        #[command(flatten)]
        store: StoreArguments,
    },
    /// Show the header, aux fields and key counts
    #[command(after_help = help::INFO)]
    Info {
        /// Print one JSON object
        #[arg(long)]
        json: bool,
        #[command(flatten)]
        dump: DumpArguments,
    },
    /// List keys, as paths of a mount
    #[command(after_help = help::LS)]
    Ls {
        /// Also show the type, the bytes in the file and the expiry; for a directory, the shard and slot too
        #[arg(long, short)]
        long: bool,
        #[command(flatten)]
        dump: DumpArguments,
    },
    /// Print one value
    #[command(after_help = help::GET)]
    Get(get::Arguments),
    /// Print the paths whose names or values match a pattern
    #[command(after_help = help::GREP)]
    Grep(grep::Arguments),
    /// Validate every value, and look for duplicate keys
    #[command(after_help = help::CHECK)]
    Check {
        /// Also say whether this server loads the file
        #[arg(long = "for", value_name = "SERVER", value_parser = offered::servers())]
        server: Option<Server>,
        /// That server's `databases` setting [default: 16]
        #[arg(long, value_name = "N", requires = "server")]
        databases: Option<u32>,
        /// Print the findings and the verdict as one JSON object
        #[arg(long)]
        json: bool,
        #[command(flatten)]
        nightly: NightlyArguments,
        #[command(flatten)]
        dump: DumpArguments,
    },
    /// List the commands of an append-only file, to find where to stop a replay
    #[command(after_help = help::LOG)]
    Log(log::Arguments),
    /// Show what takes a server's memory: the biggest keys, and totals by prefix, type and expiry
    #[command(after_help = help::REPORT)]
    Report(report::Arguments),
    /// Write keys as JSONL, as commands for `redis-cli --pipe`, or as rows of facts
    #[command(after_help = help::EXPORT)]
    Export(export::Arguments),
    /// Compare two dumps by content, whatever their versions and encodings
    #[command(after_help = help::DIFF)]
    Diff(diff::Arguments),
    /// List a folder of backups, or show in which of them a key has changed
    #[command(after_help = help::HISTORY)]
    History(history::Arguments),
    /// Write a new dump from dumps or JSONL: select, rename, merge, change the version, salvage
    #[command(after_help = help::CONVERT)]
    Convert(convert::Arguments),
    /// Copy a running server or cluster into a verified, indexed backup, without harming it
    #[command(after_help = help::BACKUP)]
    Backup(backup::Arguments),
    /// Put keys into a running server or cluster; by default only those that it lacks
    #[command(after_help = help::RESTORE)]
    Restore(restore::Arguments),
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
