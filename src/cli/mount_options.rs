//! Reading the list of options after `-o`, as the command line and fstab give it.

use crate::aof::{self, Commands};
use crate::codec::DecoderRule;
use crate::failure::{Failure, Result};
use crate::mount::options::{MountOptions, SavePoint};
use crate::source::secrets;
use crate::text::scalar::parse_size;
use crate::tree::Newline;

/// The options of `mount` and fstab that rdbfs accepts and ignores.
const IGNORED: [&[&str]; 4] = [
    // These are for `mount` itself.
    &["", "defaults", "auto", "noauto", "_netdev", "loop", "helper", "uhelper"],
    &["user", "nouser", "users", "nousers", "owner", "noowner", "group", "nogroup"],
    // There are no access times, devices or set-user-ID files, and the kernel always checks permissions.
    &["atime", "noatime", "diratime", "nodiratime", "relatime", "norelatime", "strictatime", "nostrictatime"],
    &["dev", "nodev", "suid", "nosuid", "default_permissions"],
];
/// These options are ignored too, because FUSE keeps no change counter and refuses mandatory locks.
const NOT_FOR_FUSE: [&str; 4] = ["iversion", "noiversion", "mand", "nomand"];
/// The options that take an SELinux label.
const CONTEXTS: [&str; 4] = ["context", "fscontext", "defcontext", "rootcontext"];

impl MountOptions {
    /// Applies the comma-separated list of one `-o`.
    pub(crate) fn set_all(&mut self, list: &str) -> Result<()> {
        for option in split(list) {
            self.set(option)?;
        }
        Ok(())
    }

    /// Applies one option from such a list.
    pub(crate) fn set(&mut self, option: &str) -> Result<()> {
        let (name, value) = option.split_once('=').map_or((option, None), |(name, value)| (name, Some(value)));
        let wants = |what: &str| Failure::usage(format!("-o {option}: {name} takes {what}"));
        let refused = |why: String| Failure::usage(format!("-o {option}: {why}"));
        let size = || value.and_then(parse_size).ok_or_else(|| wants("a size such as 512M or 2G"));
        let id = || value.and_then(|id| id.parse().ok()).ok_or_else(|| wants("a number"));
        let choice = |words: &[&str]| {
            words.iter().position(|word| Some(*word) == value).ok_or_else(|| wants(&words.join(" or ")))
        };
        match (name, value) {
            ("ro" | "rw", None) => self.read_only = name == "ro",
            ("exec" | "noexec", None) => self.no_exec = name == "noexec",
            ("sync", None) => self.sync = true,
            ("async", None) => self.sync = self.dir_sync,
            ("dirsync", None) => {
                self.sync = true;
                self.dir_sync = true;
            }
            ("nofail", None) => self.no_fail = true,
            ("lazytime" | "nolazytime", None) => self.kernel.lazy_time = name == "lazytime",
            ("symfollow" | "nosymfollow", None) => self.kernel.no_symlink_follow = name == "nosymfollow",
            ("silent" | "loud", None) => self.kernel.silent = name == "silent",
            ("remount", None) => {
                return Err(Failure::usage("a dump cannot be remounted; unmount it and mount it again"));
            }
            _ if CONTEXTS.contains(&name) => {
                let label = value.and_then(label).ok_or_else(|| wants("a label, in double quotes if it has commas"))?;
                self.kernel.contexts.insert(name.into(), label.into());
            }
            ("allow_other", None) => self.allow_other = true,
            ("backup", None) => self.backup = true,
            ("force", None) => self.force = true,
            ("history", None) => self.history = true,
            ("verify", None) => self.verify = true,
            ("allow-newer" | "allow_newer", None) => self.allow_newer = true,
            ("replay", None) => self.replay.commands = Commands::Always,
            ("no-replay", None) => self.replay.commands = Commands::Never,
            ("salvage", None) => self.replay.salvages = true,
            ("before", _) => self.replay.before = Some(value.unwrap_or_default().parse().map_err(refused)?),
            ("skip", _) => {
                self.replay.skips.push(aof::parse_skip(value.unwrap_or_default()).map_err(|why| refused(why.into()))?)
            }
            ("no-compression", None) => self.save.compress = false,
            ("no-checksum", None) => self.save.checksum = false,
            ("newline", _) => {
                self.tree.newline = [Newline::Auto, Newline::Raw, Newline::Text][choice(&["auto", "raw", "text"])?]
            }
            ("expired", _) => self.tree.hide_expired = choice(&["show", "hide"])? == 1,
            ("fsync", _) => self.defer_fsync = choice(&["save", "defer"])? == 1,
            ("journal", _) => self.journal = choice(&["on", "off"])? == 0,
            ("index", _) => self.index = choice(&["on", "off"])? == 0,
            ("pad", _) => {
                self.tree.pad =
                    id().ok().filter(|pad| *pad <= 40).ok_or_else(|| wants("a number of digits up to 40"))? as usize
            }
            ("separator", _) => {
                self.tree.separator = value.filter(|text| !text.is_empty()).ok_or_else(|| wants("some text"))?.into()
            }
            ("decoder", _) => {
                let rule = DecoderRule::parse(value.unwrap_or_default()).map_err(refused)?;
                // Mount options also come from fstab and from other programs, and root's helper acts on them.
                if rule.runs_command() {
                    return Err(Failure::usage("a mount option never runs a command; give --decoder to `rdbfs mount`"));
                }
                self.tree.decoders.push(rule);
            }
            ("max-overlay", _) => self.tree.max_overlay = size()?,
            ("cache", _) => self.cache = size()?,
            ("uid", _) => self.uid = Some(id()?),
            ("gid", _) => self.gid = Some(id()?),
            ("output", Some(path)) => self.output = Some(secrets::hide(path.into())),
            ("log", Some(path)) => self.log = Some(path.into()),
            ("save", Some(points)) => self.save_points = parse_save_points(points).map_err(Failure::usage)?,
            _ if is_note(name) || NOT_FOR_FUSE.contains(&name) || IGNORED.iter().any(|names| names.contains(&name)) => {
            }
            _ => {
                return Err(Failure::usage(format!(
                    "-o {option} is not an option of rdbfs; `rdbfs mount --help` lists them"
                )));
            }
        }
        Ok(())
    }

    pub(crate) fn check(&self) -> Result<()> {
        if self.history && (self.output.is_some() || self.backup || self.replay.leaves_out() || self.replay.salvages) {
            return Err(Failure::usage(
                "--output, --backup, --before, --skip and --salvage are for one backup, and not for --history",
            ));
        }
        if self.read_only && (self.output.is_some() || self.backup) {
            return Err(Failure::usage("-o ro never writes, so it cannot go with --output or --backup"));
        }
        if self.replay.commands == Commands::Never && (self.output.is_some() || self.backup) {
            return Err(Failure::usage("--no-replay is only for reading")
                .advise("`rdbfs convert --no-replay` writes the base as a dump, which can be edited"));
        }
        if self.output.is_some() && self.backup {
            return Err(Failure::usage("--output leaves the dump as it is, so it cannot go with --backup"));
        }
        Ok(())
    }
}

/// Whether an option is a note that is only there for other programs to read.
fn is_note(name: &str) -> bool {
    name.starts_with("x-") || name.starts_with("X-") || name == "comment"
}

fn label(value: &str) -> Option<&str> {
    let label = value.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')).unwrap_or(value);
    (!label.is_empty() && !label.contains('"')).then_some(label)
}

/// Splits the argument of `-o` at its commas, except those in a quoted label or note. In the values of rdbfs's own
/// options, a quote is a character like any other.
pub(crate) fn split(list: &str) -> Vec<&str> {
    let mut options = Vec::new();
    let mut rest = list;
    loop {
        let quoted = quoted_len(rest).unwrap_or(0);
        let Some(comma) = rest[quoted..].find(',') else {
            options.push(rest);
            return options;
        };
        options.push(&rest[..quoted + comma]);
        rest = &rest[quoted + comma + 1..];
    }
}

/// The length of the `NAME="VALUE"` that `list` starts with.
fn quoted_len(list: &str) -> Option<usize> {
    let (name, rest) = list.split_once("=\"")?;
    if name.contains(',') || !(CONTEXTS.contains(&name) || is_note(name)) {
        return None;
    }
    let (_, after) = rest.split_once('"')?;
    Some(list.len() - after.len())
}

/// Parses pairs of seconds and edits, as in a server's `save` setting. Colons can replace the spaces, which fstab does
/// not allow.
pub(crate) fn parse_save_points(text: &str) -> std::result::Result<Vec<SavePoint>, String> {
    const FORM: &str = "save points are pairs of seconds and edits, such as \"900 1 300 10\"";
    let words = text.split([' ', '\t', ':']).filter(|word| !word.is_empty());
    let numbers: Vec<u64> = words.map(|word| word.parse().or(Err(FORM))).collect::<std::result::Result<_, _>>()?;
    let (pairs, []) = numbers.as_chunks() else { return Err(FORM.into()) };
    Ok(pairs.iter().map(|&[seconds, edits]| SavePoint { seconds, edits }).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parsed(list: &str) -> MountOptions {
        let mut options = MountOptions::new("dump".into(), "dir".into());
        options.set_all(list).unwrap();
        options
    }

    #[test]
    fn only_labels_and_notes_are_quoted() {
        assert_eq!(split(r#"ro,context="a:c1,c2",x-y="1,2""#), ["ro", r#"context="a:c1,c2""#, r#"x-y="1,2""#]);
        assert_eq!(split(r#"x-y,separator=",log=""#), ["x-y", r#"separator=""#, r#"log=""#]);
    }

    #[test]
    fn async_undoes_sync_but_not_dirsync() {
        assert!(parsed("sync").sync);
        assert!(!parsed("sync,async").sync);
        assert!(parsed("dirsync,async").sync);
    }
}
