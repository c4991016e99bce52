//! What a user can do about a problem, where that takes a flag.
//!
//! The layers below `cli/` know no flags. They choose one of these values, and `cli/wording/` turns it into words.

use std::path::PathBuf;

/// A path in a variant is a mount point or a file that the advice puts into a command.
#[derive(Clone, Debug)]
pub enum Advice {
    AllowNewer,
    ReplayOrNot,
    GiveDirectoryOrBase,
    ReplaceBase,
    SplitDumps(u64),
    ReplaceManifest,
    ChooseDumpOrLog,
    SalvageBase,
    StopByNumber,
    SalvageDump(PathBuf),
    SalvageLog,
    StopOrSalvage(u64),
    NameServer,
    RaiseMaxOverlay,
    RenameSeriesTogether,
    MoveKeysOrDb,
    NameAnotherLog,
    SaveElsewhere,
    Overwrite,
    KeepEdits(PathBuf),
    OverwriteOrKeepEdits(PathBuf),
    RecoverRescueFile(PathBuf, PathBuf),
    RecoverOnCopy(PathBuf, PathBuf),
    DiscardMarker(PathBuf),
    RecoverOrDiscard(PathBuf),
    ApplyToCopy,
    NameCopyOrForce,
    UntilDiscarded(PathBuf),
    EditRaw,
    ChooseOutputOrForce,
    MoveBackupAway,
    UnmountOrReadOnly,
    SelectOrMoveDb,
    GiveCa,
    UseAccessFlags,
    UseTlsFlags,
    UseTimeout,
    RemoveParameter,
    GivePassword,
    ExportCommands,
    HideExpired,
    UseJson,
    ChooseServer,
    RenameSeriesBack,
}
