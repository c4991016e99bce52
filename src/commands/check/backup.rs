//! Checking a whole backup: each dump, then each AOF's commands, and then what only the files together can show.

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::path::Path;
use std::sync::Arc;

use super::CheckResult;
use super::findings::LoadObstacle;
use crate::aof::{self, Log, releases};
use crate::dataset::backup::StoredDump;
use crate::dataset::select::{Scope, Selector};
use crate::dataset::{Backup, Makeup, OpenOptions, side_by_side};
use crate::gaps::{Gap, Gaps, Note, WithGaps};
use crate::rdb::server::Server;
use crate::rdb::{Error, Result};
use crate::tally::Examples;

pub(crate) struct CheckedBackup<'b> {
    /// An error here means that the file could not be checked at all.
    pub(crate) dumps: Vec<(StoredDump<'b>, Result<CheckResult>)>,
    pub(crate) logs: Vec<CheckedLog>,
    /// The keys that more than one shard has.
    pub(crate) doubled: Examples,
    /// This is `None` if damage has kept the files from being read together.
    pub(crate) makeup: Option<Makeup>,
    /// Why the server would not load the commands, each with the first command or key that it applies to.
    pub(crate) obstacles: BTreeMap<LoadObstacle, Option<String>>,
}

pub(crate) struct CheckedLog {
    pub(crate) path: Arc<Path>,
    pub(crate) commands: u64,
    pub(crate) problems: u64,
    /// The first of the problems.
    pub(crate) listed: Vec<Error>,
}

pub(crate) fn check<'b>(
    backup: &'b Backup,
    options: &OpenOptions,
    selector: &Selector,
    server: Option<&Server>,
) -> Result<WithGaps<CheckedBackup<'b>>> {
    let dumps = side_by_side(backup.dumps(), |dump| {
        let verdict = super::run(dump.input, selector, server);
        (dump, verdict)
    });
    let mut checked = CheckedBackup {
        dumps,
        logs: Vec::new(),
        doubled: Examples::default(),
        makeup: None,
        obstacles: BTreeMap::new(),
    };
    let mut gaps = Gaps::default();
    for (dump, verdict) in &checked.dumps {
        gaps.merge(
            verdict
                .as_ref()
                .map(|verdict| verdict.tail.clone())
                .unwrap_or_default()
                .about(dump.input.path_in_errors.as_ref()),
        );
    }
    for log in backup.logs() {
        checked.check_commands(log, &options.replay, server)?;
    }
    let is_sound = checked.logs.iter().all(|log| log.problems == 0)
        && checked.dumps.iter().all(|(_, verdict)| verdict.as_ref().is_ok_and(|verdict| verdict.problems == 0));
    match checked.check_together(backup, options, selector, server) {
        Ok(more) => gaps.merge(more),
        Err(error) if is_sound => return Err(error),
        // The damage has been reported with its file.
        Err(_) => checked.makeup = None,
    }
    Ok(gaps.with(checked))
}

impl CheckedBackup<'_> {
    /// Goes on after damage, so that all of it is listed.
    fn check_commands(&mut self, log: &Log, options: &aof::ReplayOptions, server: Option<&Server>) -> Result<()> {
        if log.manifest.is_some() && server.is_some_and(|server| server.release.line < (7, 0)) {
            self.obstacles.insert(LoadObstacle::Manifest, None);
        }
        let walked = log.walk(&aof::ReplayOptions { salvages: true, ..options.clone() }, |command| {
            if let Some(lacked) = server.and_then(|server| releases::lacks(server.release, command.words)) {
                let first = (command.number > 0).then(|| format!("command {}", command.number));
                self.obstacles.entry(LoadObstacle::Command(lacked)).or_insert(first);
            }
            // A server without that db would run the command in the db that was selected before.
            if let Some(why) = server.and_then(|server| server.lacks_db(command.db)) {
                self.obstacles.entry(LoadObstacle::Db(why)).or_insert(None);
            }
            Ok(ControlFlow::Continue(()))
        })?;
        // A salvage reads past these, but a server does not.
        let flaws =
            log.gaps.notes.iter().chain(&walked.gaps.notes).filter(|note| {
                matches!(note.what, Note::FlawedManifest(..) | Note::NoManifest | Note::BareLineFeeds(_))
            });
        let mut listed: Vec<Error> = flaws.map(|flaw| Error::damaged(flaw.to_string())).collect();
        let problems = listed.len() as u64 + walked.damage_count;
        listed.extend(walked.damage);
        let path = log.manifest.as_ref().unwrap_or(&log.files[0].location).path.clone();
        self.logs.push(CheckedLog { path, commands: walked.commands, problems, listed });
        Ok(())
    }

    fn check_together(
        &mut self,
        backup: &Backup,
        options: &OpenOptions,
        selector: &Selector,
        server: Option<&Server>,
    ) -> Result<Gaps> {
        if self.logs.iter().any(|log| log.problems > 0) {
            return Ok(Gaps::default());
        }
        let dataset = backup.load(&OpenOptions { takes_copies: true, ..options.clone() }, &mut |_| {})?;
        let mut gaps = dataset.notes();
        gaps.merge(dataset.gaps_between_files(Scope { has_records: server.is_some(), ..Scope::keys(selector) })?);
        for gap in gaps.take(|gap| matches!(gap, Gap::DoubledKeys(_))) {
            if let Gap::DoubledKeys(keys) = gap.what {
                self.doubled = keys;
            }
        }
        // A command is sound even if rdbfs cannot compute it. But only the server can tell whether it knows that command.
        gaps.excuse(|gap| server.is_none() && matches!(gap, Gap::UnknownKeys(_) | Gap::UnknownCommand(_)));
        for computed in dataset.computed_dumps().filter(|_| server.is_some()) {
            let obstacles = super::run(computed, &Selector::default(), server)?.obstacles;
            // The server loads the commands, and not the format in which rdbfs holds their result.
            let of_keys = obstacles
                .into_iter()
                .filter(|(obstacle, _)| !matches!(obstacle, LoadObstacle::Format(_) | LoadObstacle::ValueType(_)));
            self.obstacles.extend(of_keys);
        }
        self.makeup = Some(dataset.makeup());
        Ok(gaps)
    }
}
