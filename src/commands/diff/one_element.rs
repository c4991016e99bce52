//! Comparing one named element of a key, which may also have come or gone together with the whole key.

use super::difference::{Aspect, ChangeKind, Difference, KeyName, ShownValue, Subject};
use super::keys::KeyDiffer;
use crate::codec::NamedCodecs;
use crate::rdb::{Data, Element, KeyHead, Name, Result, Text, ValueReader};
use crate::text::names;

pub(super) struct FoundElement {
    name: Name<'static>,
    /// The value as it is shown, and whether that is JSON.
    shown: (Text<'static>, bool),
    expires: Option<i64>,
}

impl FoundElement {
    fn of(element: &Element<'_>, decoding: Option<NamedCodecs>) -> Result<Self> {
        let shown = match ShownValue::of_element(element, decoding)? {
            ShownValue::Bytes(text) => (text, false),
            ShownValue::Json(json) => (json.into(), true),
            ShownValue::Collection(_) => (Text::default(), false),
        };
        Ok(Self { name: element.name.detached(), shown, expires: element.expires })
    }

    fn into_shown<'a>(self) -> Result<ShownValue<'a>> {
        Ok(match self.shown {
            (json, true) => ShownValue::Json(json.load()?.into_owned()),
            (text, false) => ShownValue::Bytes(text),
        })
    }
}

impl KeyDiffer<'_> {
    /// Finds the element with this file name.
    pub(super) fn element_in(&self, wanted: &[u8], value: &mut ValueReader<'_>) -> Result<Option<FoundElement>> {
        let (mut found, mut scratch) = (None, Vec::new());
        self.fields.apply(&mut value.data(&mut scratch)?, |data| {
            let Data::Collection(elements) = data else { return Ok(()) };
            if let Some(element) = names::find_element(*elements, wanted)? {
                found = Some(FoundElement::of(&element, self.decoding())?);
            }
            Ok(())
        })?;
        Ok(found)
    }

    pub(super) fn one_element(&mut self, head: &KeyHead, sides: [Option<FoundElement>; 2]) -> Result<()> {
        let Some(name) = sides.iter().flatten().next().map(|found| found.name.clone()) else { return Ok(()) };
        let subject = Subject::Element(KeyName { db: head.db, name: &head.name }, &name);
        let shown = |found: FoundElement| self.options.shows_values.then(|| found.into_shown()).transpose();
        let difference = match sides {
            [None, None] => return Ok(()),
            [None, Some(new)] => Difference::one_sided(ChangeKind::Added, subject, shown(new)?, None),
            [Some(old), None] => {
                let expires = old.expires.into_iter().chain(head.meta.expires).min();
                Difference::one_sided(ChangeKind::Removed, subject, shown(old)?, expires)
            }
            [Some(old), Some(new)] => {
                let expiries = Some([old.expires, new.expires]).filter(|[old, new]| old != new);
                match (old.shown.0.same(&new.shown.0)?, expiries) {
                    (true, None) => return Ok(()),
                    (true, Some(expiries)) => Difference::new(ChangeKind::Changed, subject, Aspect::Expiry(expiries)),
                    (false, _) => {
                        let mut changed = Difference::new(ChangeKind::Changed, subject, Aspect::Value);
                        changed.expiries = expiries.filter(|_| self.options.shows_values);
                        changed.bodies = [shown(old)?, shown(new)?];
                        changed
                    }
                }
            }
        };
        self.note(difference)
    }
}
