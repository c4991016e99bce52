//! Comparing one named element of a key, which may also have come or gone together with the whole key.

use super::difference::{Aspect, ChangeKind, Difference, KeyName, ShownValue, Subject};
use super::keys::KeyDiffer;
use crate::rdb::{Data, KeyHead, Name, Result, ValueReader};
use crate::text::names::{self, element_name};

pub(super) struct FoundElement {
    value: ShownValue<'static>,
    expires: Option<i64>,
}

fn is_same(old: &ShownValue<'_>, new: &ShownValue<'_>) -> Result<bool> {
    match (old, new) {
        (ShownValue::Bytes(old), ShownValue::Bytes(new)) => old.same(new),
        (ShownValue::Json(old), ShownValue::Json(new)) => Ok(old == new),
        _ => Ok(false),
    }
}

impl KeyDiffer<'_> {
    /// Finds the element with this file name.
    pub(super) fn element_in(&self, wanted: &[u8], value: &mut ValueReader<'_>) -> Result<Option<FoundElement>> {
        let (mut found, mut scratch) = (None, Vec::new());
        self.fields.apply(&mut value.data(&mut scratch)?, |data| {
            let Data::Collection(elements) = data else { return Ok(()) };
            elements.each(&mut |element| {
                if element_name(&element.name, 0).as_bytes() == wanted {
                    let value = ShownValue::of_element(element, self.options.decodes)?;
                    found = Some(FoundElement { value, expires: element.expires });
                }
                Ok(())
            })
        })?;
        Ok(found)
    }

    pub(super) fn one_element(&mut self, head: &KeyHead, wanted: &[u8], sides: [Option<FoundElement>; 2]) -> Result<()> {
        let name = Name::Bytes(names::unescape(wanted).unwrap_or_default().into());
        let subject = Subject::Element(KeyName { db: head.db, name: &head.name }, &name);
        let shown = |found: FoundElement| self.options.shows_values.then_some(found.value);
        let difference = match sides {
            [None, None] => return Ok(()),
            [None, Some(new)] => Difference::one_sided(ChangeKind::Added, subject, shown(new), None),
            [Some(old), None] => {
                let expires = old.expires.into_iter().chain(head.meta.expires).min();
                Difference::one_sided(ChangeKind::Removed, subject, shown(old), expires)
            }
            [Some(old), Some(new)] => {
                let expiries = Some([old.expires, new.expires]).filter(|[old, new]| old != new);
                match (is_same(&old.value, &new.value)?, expiries) {
                    (true, None) => return Ok(()),
                    (true, Some(expiries)) => Difference::new(ChangeKind::Changed, subject, Aspect::Expiry(expiries)),
                    (false, _) => {
                        let mut changed = Difference::new(ChangeKind::Changed, subject, Aspect::Value);
                        changed.expiries = expiries.filter(|_| self.options.shows_values);
                        changed.bodies = [shown(old), shown(new)];
                        changed
                    }
                }
            }
        };
        self.note(difference)
    }
}
