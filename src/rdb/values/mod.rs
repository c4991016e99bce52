//! The value of a key: its model, and how it is skipped, decoded, validated and encoded.

pub mod blocks;
pub mod decode;
pub(crate) mod duplicates;
pub mod element;
pub mod encode;
pub(crate) mod skip;
pub mod stream;
pub(crate) mod stream_node;
pub(crate) mod template;
pub mod transcode;
pub mod validate;
