//! `rdbfs mount`.

use std::path::PathBuf;

use clap::Args;

use super::convert::{Encoding, prepare_input};
use super::mounted::await_saves_for;
use crate::cli::access::ServerArguments;
use crate::cli::decoders::DecoderArguments;
use crate::cli::input::{ReplayArguments, local_path, path_or_url, stored_path};
use crate::cli::mount_options::parse_save_points;
use crate::cli::terminal::Bar;
use crate::failure::{Failure, Result};
use crate::mount::daemon;
use crate::mount::options::MountOptions;

#[derive(Args)]
pub(crate) struct Arguments {
    /// An RDB file, a directory of shards, an AOF or a tar, as a path or a URL; or a server's URL
    #[arg(value_parser = path_or_url())]
    dump: PathBuf,
    /// The mount point; made if it is missing
    #[arg(value_parser = local_path())]
    dir: PathBuf,
    /// Mount options; see below
    #[arg(short = 'o', value_name = "OPTIONS")]
    options: Vec<String>,
    /// Stay in the foreground and log to standard error
    #[arg(short, long)]
    foreground: bool,
    /// Take DUMP for a folder of backups, and show each in a directory of its own, read-only
    #[arg(long)]
    history: bool,
    /// Save here, and leave the dump as it is
    #[arg(long, value_name = "FILE", value_parser = stored_path())]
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
    #[command(flatten)]
    decoders: DecoderArguments,
    /// Save points, as pairs of seconds and edits: "900 1 300 10"
    #[arg(long, value_name = "POINTS")]
    save: Option<String>,
    #[command(flatten)]
    encoding: Encoding,
    /// Log to this file
    #[arg(long, value_name = "FILE", value_parser = local_path())]
    log: Option<PathBuf>,
    #[command(flatten)]
    replay: ReplayArguments,
    #[command(flatten)]
    pub(crate) server: ServerArguments,
}

impl Arguments {
    pub(crate) fn into_options(self) -> Result<MountOptions> {
        let Self { dump, dir, foreground, output, backup, force, verify, allow_newer, log, .. } = self;
        let save_points = parse_save_points(&self.save.unwrap_or_default()).map_err(Failure::usage)?;
        let save = self.encoding.options();
        let mut options = MountOptions {
            foreground,
            history: self.history,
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
        options.tree.decoders = self.decoders.rules;
        for list in &self.options {
            options.set_all(list)?;
        }
        Ok(options)
    }
}

pub(crate) fn run(options: MountOptions, server: &ServerArguments) -> Result<()> {
    options.check()?;
    // A history mount reads no backup yet, and notices when one is replaced.
    if !options.history {
        await_saves_for(&options);
    }
    let mut bar = Bar::new("verifying");
    daemon::mount(options, &|options| prepare_input(options, server), &mut |progress| match progress {
        Some(fraction) => bar.set(fraction),
        None => bar.clear(),
    })
}
