//! Tells a file that was only touched from one whose bytes were changed.

use std::collections::BTreeMap;
use std::io;

use super::blob::Blob;
use crate::rdb::crc::Crc;

/// The CRCs of some prefixes of a file.
///
/// One CRC of the whole file would not be enough, because every dump that ends in its checksum has the CRC 0. So one of
/// the prefixes must end just before the checksum.
#[derive(Clone, Debug, Default)]
pub struct Fingerprint(BTreeMap<u64, u64>);

impl Fingerprint {
    pub(crate) fn add(&mut self, len: u64, crc: u64) {
        self.0.insert(len, crc);
    }

    /// Whether the file still has these CRCs. It reads the file up to the end of the longest prefix. The answer is
    /// valid only if the file's timestamps are the same after this call as before it.
    pub(crate) fn matches(&self, file: &dyn Blob) -> io::Result<bool> {
        file.await_writers();
        let mut crc = Crc::default();
        let mut buf = vec![0; 256 << 10];
        for (&len, &expected) in &self.0 {
            while crc.count() < len {
                let wanted = (len - crc.count()).min(buf.len() as u64) as usize;
                match file.read_at(&mut buf[..wanted], crc.count())? {
                    0 => return Ok(false),
                    read => crc.update(&buf[..read]),
                }
            }
            if crc.value() != expected {
                return Ok(false);
            }
        }
        Ok(true)
    }
}
