//! The size of the ziplist or listpack that holds a small collection, worked out without building it.

use crate::rdb::Text;
use crate::rdb::string::canonical_integer;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Container {
    Ziplist,
    Listpack,
}

#[derive(Clone, Copy)]
pub(crate) struct ContainerSize {
    container: Container,
    pub(crate) bytes: u64,
    /// The size of the previous entry, which a ziplist stores in the next one.
    last_entry: u64,
}

impl ContainerSize {
    pub(crate) fn new(container: Container) -> Self {
        Self { container, bytes: if container == Container::Ziplist { 11 } else { 7 }, last_entry: 0 }
    }

    fn entry(&mut self, body: u64) {
        self.last_entry = body
            + match self.container {
                Container::Ziplist if self.last_entry < 254 => 1,
                Container::Ziplist => 5,
                Container::Listpack => u64::from(body.ilog2() / 7 + 1),
            };
        self.bytes += self.last_entry;
    }

    pub(crate) fn integer(&mut self, n: i64) {
        let body = match (self.container, n) {
            (Container::Ziplist, 0..=12) | (Container::Listpack, 0..=127) => 1,
            (Container::Ziplist, -128..=127) | (Container::Listpack, -4096..=4095) => 2,
            (_, -32_768..=32_767) => 3,
            (_, -8_388_608..=8_388_607) => 4,
            (_, -2_147_483_648..=2_147_483_647) => 5,
            _ => 9,
        };
        self.entry(body);
    }

    fn string(&mut self, len: u64) {
        let header = match (self.container, len) {
            (_, ..64) => 1,
            (Container::Ziplist, ..16_384) | (Container::Listpack, ..4096) => 2,
            _ => 5,
        };
        self.entry(header + len);
    }

    pub(crate) fn bytes(&mut self, bytes: &[u8]) {
        match canonical_integer(bytes) {
            Some(n) => self.integer(n),
            None => self.string(bytes.len() as u64),
        }
    }

    pub(crate) fn text(&mut self, text: &Text<'_>) {
        match text.held() {
            Some(bytes) => self.bytes(bytes),
            None => self.string(text.size()),
        }
    }

    pub(crate) fn score(&mut self, score: f64) {
        if score.fract() == 0.0 && score.abs() < (1u64 << 62) as f64 {
            return self.integer(score as i64);
        }
        let len = match self.container {
            // The servers that use ziplists print 17 digits, and drop the trailing zeros.
            Container::Ziplist if score.is_finite() => {
                let text = format!("{:.16e}", score.abs());
                let (digits, exponent) = text.split_once('e').unwrap_or_default();
                let leading_zeros = -exponent.parse::<i64>().unwrap_or(0).clamp(-4, 0);
                digits.trim_end_matches('0').len() + leading_zeros as usize + usize::from(score < 0.0)
            }
            _ => ryu::Buffer::new().format(score).len(),
        };
        self.string(len as u64);
    }
}
