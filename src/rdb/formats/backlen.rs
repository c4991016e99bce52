//! The two forms of a listpack's back-length. A format has to know which of them its server reads.

/// Servers disagree on the back-length of an entry of exactly 2^14-1, 2^21-1 or 2^28-1 bytes,
/// and each crashes on the other's form.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Backlen {
    /// The back-length has one byte more than it needs. This is the form of Redis up to 8.6.2 and Valkey up to 9.0.3.
    Long,
    /// The form of Redis from 8.8 and Valkey from 9.1.
    Short,
}

impl Backlen {
    pub(crate) fn of_server(version: &[u8], last_long: [u32; 3], first_short: [u32; 3]) -> Option<Self> {
        let parts = std::str::from_utf8(version).ok()?.split('.').map(|part| part.parse().ok());
        let version: [u32; 3] = parts.collect::<Option<Vec<u32>>>()?.try_into().ok()?;
        if version <= last_long { Some(Self::Long) } else { (version >= first_short).then_some(Self::Short) }
    }
}
