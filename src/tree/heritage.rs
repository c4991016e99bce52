//! Replacing is editing: what a new file takes over from the one whose name it gets.

use std::collections::{HashMap, VecDeque};
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::node::Node;
use crate::rdb::{Kind, Meta, Text};
use crate::store::key::SharedElement;
use crate::store::{Edit, Key};

/// How long a removed name waits for the process that removed it to create it again.
const WINDOW: Duration = Duration::from_secs(5);

#[derive(Clone, Default)]
pub struct Heritage {
    pub meta: Meta,
    /// Set where the content alone cannot tell, as for a JSON document.
    pub kind: Option<Kind>,
    /// The string that is being replaced, for the rules on newlines.
    pub old_text: Option<OldText>,
    /// Whether there was anything to inherit from.
    pub exists: bool,
    /// The file was made by a tool that copies or replaces files, so its content is meant exactly.
    pub is_copy: bool,
    /// Brings back what was removed to make way for this file, should its content be refused.
    pub undo: Option<Arc<Edit>>,
}

#[derive(Clone)]
pub enum OldText {
    Key(Arc<Key>),
    Element(Text<'static>),
}

impl Heritage {
    pub fn of_key(key: &Arc<Key>) -> Self {
        let kind = Some(key.kind()).filter(|kind| *kind != Kind::String && !kind.is_collection());
        let old_text = (key.kind() == Kind::String).then(|| OldText::Key(key.clone()));
        Self { meta: key.meta.clone(), kind, old_text, exists: true, is_copy: false, undo: None }
    }

    pub fn of_element(element: &SharedElement) -> Self {
        let meta = Meta { expires: element.expires, ..Meta::default() };
        Self {
            meta,
            kind: None,
            old_text: Some(OldText::Element(element.value.text().clone())),
            exists: true,
            is_copy: false,
            undo: None,
        }
    }

    /// What a new file has been given itself, such as an expiry from `cp -a`, wins over what it inherits.
    pub fn over(&self, inherited: Self) -> Self {
        let meta = Meta { expires: self.meta.expires.or(inherited.meta.expires), ..inherited.meta };
        Self { meta, kind: self.kind.or(inherited.kind), is_copy: true, ..inherited }
    }
}

type Place = (Node, Vec<u8>);

/// Names that were removed or renamed away in the last few seconds.
#[derive(Default)]
pub struct Departures {
    by_place: HashMap<Place, (Instant, u32, Heritage)>,
    by_age: VecDeque<(Instant, Place)>,
}

/// Requests carry thread ids.
fn is_same_process(a: u32, b: u32) -> bool {
    a != 0 && (a == b || Path::new(&format!("/proc/{a}/task/{b}")).exists())
}

impl Departures {
    pub fn note(&mut self, dir: Node, name: &[u8], pid: u32, heritage: Heritage) {
        while let Some((at, place)) = self.by_age.front().filter(|oldest| oldest.0.elapsed() > WINDOW) {
            if self.by_place.get(place).is_some_and(|latest| latest.0 == *at) {
                self.by_place.remove(place);
            }
            self.by_age.pop_front();
        }
        let (now, place) = (Instant::now(), (dir, name.to_vec()));
        self.by_age.push_back((now, place.clone()));
        self.by_place.insert(place, (now, pid, heritage));
    }

    /// What the process inherits if it creates this name.
    pub fn heritage(&self, dir: Node, name: &[u8], pid: u32) -> Heritage {
        let departure = self.by_place.get(&(dir, name.to_vec()));
        let own = departure.filter(|(at, remover, _)| at.elapsed() <= WINDOW && is_same_process(pid, *remover));
        own.map(|departure| departure.2.clone()).unwrap_or_default()
    }
}
