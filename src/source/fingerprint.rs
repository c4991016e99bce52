//! Telling a file that was only touched from one whose bytes were changed.

use std::collections::BTreeMap;
use std::io;

use super::blob::Blob;
use crate::rdb::crc::Crc;

/// The CRCs of some prefixes of a file.
///
/// One CRC of the whole would not do: a dump followed by its checksum has the CRC 0, whatever it holds. So one of the
/// prefixes must end just before the checksum.
#[derive(Clone, Debug, Default)]
pub struct Fingerprint(BTreeMap<u64, u64>);

impl Fingerprint {
    pub fn add(&mut self, len: u64, crc: u64) {
        self.0.insert(len, crc);
    }

    /// Reads the file as far as the longest prefix. The answer holds only if the file's times are the same after
    /// this call as they were before it.
    pub fn matches(&self, file: &dyn Blob) -> io::Result<bool> {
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
