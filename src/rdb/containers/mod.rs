//! The containers that pack a small collection into one string: listpack, ziplist, intset and zipmap.

pub mod listpack;
pub mod packed;
pub mod ziplist;
