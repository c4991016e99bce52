//! Recognises files that users mistake for a dump, and says what each one is and what to do with it.

use std::path::Path;

use super::archive::starts_archive;
use super::compression::{Compression, ENVELOPE_MAGIC};
use crate::rdb::{Error, Fault};

fn foreign(what: &str, advice: &str) -> Error {
    Error::new(Fault::Foreign(what.into())).advise(advice)
}

/// Whether the bytes start with a RESP command or a `#TS:` annotation, as an AOF without an RDB preamble does.
pub(crate) fn starts_commands(start: &[u8]) -> bool {
    matches!(start, [b'*', b'0'..=b'9', ..] | [b'#', b'T', b'S', b':', ..])
}

/// Returns an error that says what the file is, if its first 512 bytes show a known format other than RDB.
pub(crate) fn by_content(start: &[u8]) -> Option<Error> {
    let (what, advice) = match start {
        _ if starts_archive(start) => {
            ("it is a tar archive, not an RDB file", "give it by itself, or unpack it with `tar xf`")
        }
        [b'P', b'K', 3 | 5, 4 | 6, ..] => {
            ("it is a zip archive, not an RDB file", "unpack it with `unzip` and give the .rdb file inside")
        }
        _ if starts_commands(start) => ("it holds commands, and no dump", "give it by itself"),
        _ if start.starts_with(b"file ") && memchr::memmem::find(start, b" seq ").is_some() => {
            ("it is the manifest of an AOF, without its files", "give its directory")
        }
        [0xfd, b'7', b'z', b'X', b'Z', ..] => {
            ("it is compressed with xz", "rdbfs reads gzip, zstd and lz4, so run `unxz` first")
        }
        [b'B', b'Z', b'h', ..] => {
            ("it is compressed with bzip2", "rdbfs reads gzip, zstd and lz4, so run `bunzip2` first")
        }
        [0x02, 0x21, 0x4c, 0x18, ..] => ("it is compressed in the legacy format of lz4", "run `unlz4` first"),
        _ if Compression::of(start) != Compression::None => {
            ("it is compressed twice", "undo the outer compression first")
        }
        _ if start.starts_with(ENVELOPE_MAGIC) && start.get(3).is_some_and(u8::is_ascii_control) => (
            "it is a compressed Valkey stream that is no dump, or is of an unknown version or codec",
            "have the server save it with `rdbcompression yes`",
        ),
        _ => return None,
    };
    Some(foreign(what, advice))
}

/// Returns an error for a shard file of Dragonfly. Such a file has an RDB header, so only its name identifies it.
pub(crate) fn by_name(path: &Path) -> Option<Error> {
    (path.extension()? == "dfs").then(|| {
        foreign(
            "it is one part of a Dragonfly .dfs snapshot",
            "run `SAVE RDB` in Dragonfly, or set df_snapshot_format=false, to get one RDB file",
        )
    })
}

pub(crate) fn directory() -> Error {
    foreign("it is a directory", "give one RDB file")
}
