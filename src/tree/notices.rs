//! Warnings and refusals, kept for the person who next asks for the status, saves or unmounts.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::Refusal;
use crate::text::names::printable;

const KEPT: usize = 100;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Notice {
    pub(crate) is_refusal: bool,
    pub(crate) text: String,
}

impl std::fmt::Display for Notice {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}: {}", if self.is_refusal { "refused" } else { "warning" }, self.text)
    }
}

#[derive(Default)]
pub(crate) struct Notices {
    recent: VecDeque<Notice>,
    /// How many of the latest notices have not been shown yet. This may be more than `recent` holds.
    unshown: usize,
    /// The latest refusal that its author may have missed, for example because a shell ignores errors from `close`.
    unnoticed: Option<String>,
}

impl Notices {
    /// Adds a notice, unless it repeats an unshown one. The log gets `logged` in place of the text.
    fn add(&mut self, is_refusal: bool, text: &str, logged: &str) {
        let notice = Notice { is_refusal, text: printable(text).into() };
        if self.recent.iter().rev().take(self.unshown).any(|earlier| *earlier == notice) {
            return;
        }
        log::warn!("{}{}", if is_refusal { "refused: " } else { "" }, printable(logged));
        self.recent.push_back(notice);
        self.unshown += 1;
        if self.recent.len() > KEPT {
            self.recent.pop_front();
        }
    }

    /// Adds a warning. The text goes to the log too, so it must not quote a value.
    pub(crate) fn warn(&mut self, text: impl AsRef<str>) {
        self.add(false, text.as_ref(), text.as_ref());
    }

    pub(crate) fn refuse(&mut self, refusal: &Refusal) {
        self.add(true, &refusal.to_string(), &refusal.without_values());
    }

    /// Adds a refusal that its author may have missed, which makes the next `save` or `unmount` command fail.
    pub(crate) fn refuse_unnoticed(&mut self, refusal: &Refusal) {
        self.refuse(refusal);
        self.unnoticed = Some(printable(&refusal.to_string()).into());
    }

    pub(crate) fn take_unnoticed(&mut self) -> Option<String> {
        self.unnoticed.take()
    }

    pub(crate) fn recent(&self) -> Vec<Notice> {
        self.recent.iter().cloned().collect()
    }

    pub(crate) fn take_unshown(&mut self) -> Vec<Notice> {
        let unshown = std::mem::take(&mut self.unshown);
        let dropped = unshown.saturating_sub(self.recent.len());
        let mut notices = Vec::new();
        if dropped > 0 {
            notices.push(Notice { is_refusal: false, text: format!("{dropped} earlier messages are only in the log") });
        }
        notices.extend(self.recent.iter().skip(self.recent.len().saturating_sub(unshown)).cloned());
        notices
    }
}
