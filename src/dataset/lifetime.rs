//! When a key is gone from a server: at its own expiry, or when the last of its fields expires.

use crate::rdb::keydb::MemberExpiries;
use crate::rdb::{Data, Format, Meta, Result, ValueReader};

/// Both times are Unix milliseconds, and `None` means never.
#[derive(Clone, Copy)]
pub(crate) struct Lifetime {
    pub(crate) end: Option<i64>,
    /// When the first of its elements expires.
    pub(crate) first_loss: Option<i64>,
}

impl Lifetime {
    pub(crate) fn of_data(meta: &Meta, data: &mut Data<'_>) -> Result<Self> {
        let (mut first, mut last, mut has_lasting) = (None, None, false);
        if let Data::Collection(elements) = data {
            elements.each(&mut |element| {
                has_lasting |= element.expires.is_none();
                first = earlier(first, element.expires);
                last = last.max(element.expires);
                Ok(())
            })?;
        }
        Ok(Self { end: if has_lasting { meta.expires } else { earlier(meta.expires, last) }, first_loss: first })
    }

    /// This reads the value only if its elements can expire.
    #[inline]
    pub(crate) fn of(meta: &Meta, value: &mut ValueReader<'_>, format: Format) -> Result<Self> {
        let members = MemberExpiries::of(value, format)?;
        if !value.layout.has_element_expiries() && members.is_empty() {
            return Ok(Self { end: meta.expires, first_loss: None });
        }
        members.apply(&mut value.data(&mut Vec::new())?, |data| Self::of_data(meta, data))
    }
}

fn earlier(one: Option<i64>, other: Option<i64>) -> Option<i64> {
    one.into_iter().chain(other).min()
}
