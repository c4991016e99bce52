//! The limits of decoding, and the reasons why it can fail.

use super::chain::Codec;
use crate::rdb;

/// The limit on a value's stored size, and on the total of everything that is decompressed from it.
pub(crate) const MOST_BYTES: usize = 64 << 20;
/// The limit on the numbers, strings and containers in one value. Each takes far more memory than its encoded byte.
const MOST_ITEMS: usize = 4_000_000;
const MOST_LAYERS: usize = 16;
/// The limit on the nesting of containers, over all layers together. It bounds the stack.
const MOST_NESTING: usize = 200;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum DecodeError {
    #[error("its {0} data is damaged or cut short")]
    Damaged(Codec),
    #[error("it holds more than the limit of {} MiB for decoding", MOST_BYTES >> 20)]
    TooLarge,
    #[error("it holds more than the limit of {MOST_ITEMS} items for decoding")]
    TooManyItems,
    #[error("it has more than the limit of {MOST_LAYERS} encodings inside one another")]
    TooManyLayers,
    #[error("it is nested deeper than the limit of {MOST_NESTING} for decoding")]
    TooDeep,
    #[error("the decoder's command {0}")]
    CommandFailed(String),
}

/// A value that cannot be decoded is not damage, because the dump itself is valid.
impl From<DecodeError> for rdb::Error {
    fn from(problem: DecodeError) -> Self {
        Self::unfit(format!("the value cannot be decoded: {problem}"))
    }
}

pub type Result<T> = std::result::Result<T, DecodeError>;

/// The bytes and items that decoding one value may still use.
pub(crate) struct DecodeBudget {
    bytes: usize,
    items: usize,
    /// The text that may still be shown from graphs, in which one string can be used any number of times.
    copied: usize,
}

impl Default for DecodeBudget {
    fn default() -> Self {
        Self { bytes: MOST_BYTES, items: MOST_ITEMS, copied: 2 * MOST_BYTES }
    }
}

impl DecodeBudget {
    /// A budget for trying whether bytes are compressed. Random bytes go wrong long before it ends.
    pub(crate) fn for_trial() -> Self {
        Self { bytes: 16 << 10, ..Self::default() }
    }

    /// A budget for parsing one input of this size into a graph. A value may hold the same short input a million times,
    /// so the work on each has to be in proportion to its size.
    pub(crate) fn for_parsing(size: usize) -> Self {
        let most = Self::default();
        Self { items: most.items.min(64 + 16 * size), copied: most.copied.min(256 * size), ..most }
    }

    pub(crate) fn bytes_left(&self) -> usize {
        self.bytes
    }

    pub(crate) fn spend_bytes(&mut self, count: usize) -> Result<()> {
        let left = self.bytes.checked_sub(count);
        // A failure uses up the budget. Otherwise each of many parts could try to use all of it.
        self.bytes = left.unwrap_or(0);
        left.map(drop).ok_or(DecodeError::TooLarge)
    }

    pub(crate) fn spend_copy(&mut self, count: usize) -> Result<()> {
        let left = self.copied.checked_sub(count);
        self.copied = left.unwrap_or(0);
        left.map(drop).ok_or(DecodeError::TooLarge)
    }

    pub(crate) fn spend_item(&mut self) -> Result<()> {
        self.items = self.items.checked_sub(1).ok_or(DecodeError::TooManyItems)?;
        Ok(())
    }
}

/// How many layers and containers surround the current position in a value.
#[derive(Clone, Copy, Default)]
pub(crate) struct Depth {
    layers: usize,
    containers: usize,
}

impl Depth {
    pub(crate) fn in_layer(self) -> Result<Self> {
        if self.layers == MOST_LAYERS {
            return Err(DecodeError::TooManyLayers);
        }
        Ok(Self { layers: self.layers + 1, ..self })
    }

    pub(crate) fn in_container(self) -> Result<Self> {
        if self.containers == MOST_NESTING {
            return Err(DecodeError::TooDeep);
        }
        Ok(Self { containers: self.containers + 1, ..self })
    }
}
