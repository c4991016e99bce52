//! The value of a key: its model, and how it is skipped, decoded, validated and encoded.

pub mod blocks;
pub mod decode;
pub mod duplicates;
pub mod element;
pub mod encode;
pub mod skip;
pub mod stream;
pub mod stream_node;
pub mod template;
pub mod transcode;
pub mod validate;
