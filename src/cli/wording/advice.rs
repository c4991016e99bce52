//! The words for each [`Advice`].

use std::fmt;

use crate::advice::Advice;
use crate::failure::shell_word;

impl fmt::Display for Advice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::AllowNewer => f.write_str("add --allow-newer to read it up to the first record of a new kind"),
            Self::ReplayOrNot => f.write_str("add --replay to apply them, or --no-replay to leave them out"),
            Self::GiveDirectoryOrBase => f.write_str("give its directory, or add --no-replay for the base alone"),
            Self::ReplaceBase => f.write_str(
                "take it from another copy, or put what `rdbfs convert --salvage --no-replay` makes of it in its place",
            ),
            Self::ReplaceManifest => f.write_str(
                "take the manifest from another copy, or add --salvage to read the files in the order of their numbers",
            ),
            Self::ChooseDumpOrLog => {
                f.write_str("give one of them, or add --replay to read the AOF or --no-replay to read the dump")
            }
            Self::SplitDumps(at) => write!(
                f,
                "`tail -c +{}` gives it (unpack gzip or zstd first), and `rdbfs convert` merges dumps",
                at + 1
            ),
            Self::SalvageBase => {
                f.write_str("`rdbfs convert --salvage --no-replay` saves the undamaged keys of its snapshot")
            }
            Self::StopByNumber => f.write_str("`rdbfs log` shows numbers, which --before also takes"),
            Self::SalvageDump(path) => write!(
                f,
                "restore another copy, or save the undamaged keys with `rdbfs convert --salvage {path} -o salvaged.rdb`",
                path = shell_word(path)
            ),
            Self::SalvageLog => f.write_str("--salvage goes on after it"),
            Self::StopOrSalvage(number) => {
                write!(f, "--before {number} stops ahead of it, and --salvage goes on after it")
            }
            Self::NameServer => f.write_str("--for names another"),
            Self::RaiseMaxOverlay => f.write_str("raise -o max-overlay"),
            Self::RenameSeriesTogether => {
                f.write_str("`rdbfs convert --rename` and `--move-db` take them along together")
            }
            Self::MoveKeysOrDb => f.write_str("move its keys, or use `rdbfs convert --move-db`"),
            Self::NameAnotherLog => f.write_str("name another with --log FILE"),
            Self::SaveElsewhere => f.write_str("--output FILE would save edits elsewhere"),
            Self::Overwrite => f.write_str("add --force to overwrite it"),
            Self::KeepEdits(dir) => write!(
                f,
                "the edits are still mounted: keep them with `rdbfs save --to FILE {dir}`, then `rdbfs unmount --discard {dir}`",
                dir = shell_word(dir)
            ),
            Self::OverwriteOrKeepEdits(dir) => write!(
                f,
                "the edits are still mounted: add --force to overwrite it, or keep them with `rdbfs save --to FILE {dir}`, \
 then `rdbfs unmount --discard {dir}`",
                dir = shell_word(dir)
            ),
            Self::RecoverRescueFile(dir, file) => write!(
                f,
                "the edits are in a rescue file: run `rdbfs unmount --discard {dir}`, then `rdbfs recover {file}`",
                dir = shell_word(dir),
                file = shell_word(file)
            ),
            Self::RecoverOnCopy(dir, file) => write!(
                f,
                "the edits are in a rescue file: run `rdbfs unmount --discard {dir}`, then `rdbfs recover --dump COPY {file}`",
                dir = shell_word(dir),
                file = shell_word(file)
            ),
            Self::DiscardMarker(dump) => write!(
                f,
                "once you have checked, `rdbfs recover --discard {dump}` ends this message",
                dump = shell_word(dump)
            ),
            Self::RecoverOrDiscard(dump) => write!(
                f,
                "apply them with `rdbfs recover {dump}`, or drop them by adding --discard",
                dump = shell_word(dump)
            ),
            Self::ApplyToCopy => f.write_str("`--dump FILE` applies the edits to another copy"),
            Self::NameCopyOrForce => {
                f.write_str("name a copy of that with `--dump FILE`, or apply them to this one with `--force`")
            }
            Self::UntilDiscarded(dump) => write!(f, "until `rdbfs recover --discard {dump}`", dump = shell_word(dump)),
            Self::FindShard => f.write_str("`rdbfs ls -l` names the one that has a key"),
            Self::EditRaw => f.write_str("--raw edits the stored bytes"),
            Self::ChooseOutputOrForce => f.write_str("choose another --output, or add --force to save over it"),
            Self::ReplaceOutput => f.write_str("choose another output, or add --force to replace it"),
            Self::MoveBackupAway => f.write_str("move that backup away, or leave out --backup"),
            Self::UnmountOrReadOnly => f.write_str("unmount that first, or mount it with -o ro"),
            Self::SelectOrMoveDb => f.write_str("remove it; --db selects, and --move-db FROM=TO moves"),
            Self::GiveCa => f.write_str("give its CA with --tls-ca"),
            Self::GiveClientCertificate => f.write_str("give one with --tls-cert and --tls-key"),
            Self::NamePrimary => f.write_str("choose one with --primary NAME"),
            Self::MakeDisklessOrScan => f.write_str("set its `repl-diskless-sync` to yes, or leave out --via sync"),
            Self::UseAccessFlags => f.write_str("use --user and --password-file"),
            Self::UseTlsFlags => f.write_str("for TLS, use rediss:// and the --tls flags"),
            Self::UseTimeout => f.write_str("use --timeout"),
            Self::RemoveParameter => f.write_str("remove it, and in a password write ? as %3F"),
            Self::GivePassword => f.write_str("give it in $REDISCLI_AUTH or with --password-file"),
            Self::ExportCommands => f.write_str("`rdbfs export --format resp` does not"),
            Self::HideExpired => f.write_str("--expired=hide leaves them out, as a server's load does"),
            Self::UseJson => f.write_str("use --json"),
            Self::ChooseServer => f.write_str("choose the server with `rdbfs convert --to`"),
            Self::RenameSeriesBack => f.write_str("first --rename it back to that"),
        }
    }
}
