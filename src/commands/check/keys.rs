//! What is wrong with a key, and what a server would make of it.

use super::Check;
use super::findings::{LoadObstacle, Oddity};
use crate::rdb::format::op;
use crate::rdb::keydb::MemberExpiries;
use crate::rdb::release::{RELEASES, StreamQuirk};
use crate::rdb::server::Server;
use crate::rdb::validate::ValueFacts;
use crate::rdb::{Error, KeyHead, Kind, Layout, Result, Walker, key_meta};
use crate::text::names::key_path;

impl Check<'_> {
    #[inline]
    pub(super) fn key(&mut self, walker: &mut Walker) -> Result<()> {
        let findings = match self.validator.value(&mut walker.value().1) {
            Ok(findings) => findings,
            // If the value's end can be found, the walk goes on. If not, that error is the only one to report.
            Err(error) => {
                walker.finish_key()?;
                return self.problem(error.in_key(&walker.key.name));
            }
        };
        if let Some(stated) = findings.wrong_length {
            let why = format!("the stream states {stated} entries and holds {}", findings.elements);
            self.problem(Error::damaged(why).at(walker.key.value_at).in_key(&walker.key.name))?;
        }
        if findings.elements == 0 && walker.key.layout.kind() != Kind::Stream {
            let why = format!("the {} is empty, which redis-check-rdb calls an error", walker.key.layout.kind());
            let error = Error::damaged(why).advise("`rdbfs convert` leaves it out");
            self.problem(error.at(walker.key.value_at).in_key(&walker.key.name))?;
        }
        if findings.deleted > 0 {
            self.warn(Oddity::DeletedEntries, &walker.key);
        }
        if findings.inner_name.as_ref().is_some_and(|name| *name != walker.key.name) {
            self.warn(Oddity::SeriesName, &walker.key);
        }
        for quirk in &findings.quirks {
            self.quirk(*quirk, &walker.key)?;
        }
        if let Some(server) = self.server {
            self.key_for(server, walker, &findings)?;
        }
        Ok(())
    }

    fn warn(&mut self, oddity: Oddity, key: &KeyHead) {
        self.verdict.warnings.add(oddity, || Some(key_path(key.db, &key.name)));
    }

    /// Reports an irregularity in a stream. It counts as damage only if the server that wrote the file would refuse it.
    fn quirk(&mut self, quirk: StreamQuirk, key: &KeyHead) -> Result<()> {
        let what = quirk.describe();
        match (self.server, self.verdict.format.release) {
            (Some(server), _) if server.release.refuses.contains(&quirk) => {
                self.obstacle(LoadObstacle::Stream(what), Some(&key.name))
            }
            (None, Some(own)) if own.refuses.contains(&quirk) => {
                let why = format!("{what}, which {own} refuses");
                self.problem(
                    Error::damaged(why).advise("`rdbfs convert` mends it").at(key.value_at).in_key(&key.name),
                )?;
            }
            _ => {
                let refused_by =
                    RELEASES.iter().find(|release| release.refuses.contains(&quirk)).map(ToString::to_string);
                self.warn(Oddity::Stream { what, refused_by }, key);
            }
        }
        Ok(())
    }

    fn key_for(&mut self, server: &Server, walker: &mut Walker, findings: &ValueFacts) -> Result<()> {
        let format = walker.format;
        let (head, mut value) = walker.value();
        if !MemberExpiries::of(&mut value, format)?.is_empty() {
            self.warn(Oddity::MemberExpiries(server.to_string()), head);
        }
        let name = Some(&head.name[..]);
        if !server.release.loads_layout(head.layout) {
            self.obstacle(LoadObstacle::ValueType(head.layout.byte()), name);
        }
        if head.layout == Layout::Module {
            self.needs_module(server, value.rewind()?.length()?, name);
        }
        if findings.backlen.is_some_and(|form| Some(form) != server.format.backlen) {
            self.obstacle(LoadObstacle::ListpackForm, name);
        }
        if head.meta.foreign.first().is_some_and(|opcode| *opcode != op::AUX) {
            self.obstacle(LoadObstacle::ForeignOpcode, name);
        }
        for class in key_meta::required_classes(&head.meta.key_meta)? {
            self.obstacle(LoadObstacle::MetadataClass(class.to_string()), name);
        }
        Ok(())
    }
}
