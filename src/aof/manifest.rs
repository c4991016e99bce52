//! The manifest, which lists the files of an AOF directory.

use std::collections::HashMap;

use crate::rdb::{Error, Result, quoted};
use crate::source::location::Location;
use crate::text::scalar::BOM;
use crate::text::words::{self, AfterQuote};

/// The size limit of a manifest. It is far more than a server writes, even one whose rewrites keep failing.
pub(crate) const LONGEST: u64 = 1 << 20;
const LONGEST_LINE: usize = 1024;

#[derive(Debug, Default)]
pub(crate) struct Manifest {
    pub(crate) base: Option<Vec<u8>>,
    /// The names of the incremental files, in the order in which they are replayed.
    pub(crate) increments: Vec<Vec<u8>>,
    pub(crate) last_seq: u64,
    /// A defect that makes a server refuse the manifest, although its meaning is clear.
    pub(crate) flaw: Option<&'static str>,
}

pub(crate) fn read(location: &Location) -> Result<Vec<u8>> {
    let text = location.read(LONGEST + 1)?;
    if text.len() as u64 > LONGEST {
        return Err(Error::damaged("it is longer than a manifest's limit of 1 MiB"));
    }
    Ok(text)
}

pub(crate) fn looks_like_one(start: &[u8]) -> bool {
    let mut lines = start.strip_prefix(BOM).unwrap_or(start).split(|byte| *byte == b'\n');
    let first = lines.find(|line| !line.starts_with(b"#")).unwrap_or_default().to_ascii_lowercase();
    let has = |key: &[u8]| first.split(|byte| *byte == b' ').any(|word| word == key);
    has(b"file") && has(b"seq") && !first.contains(&0) && !first.starts_with(b"{")
}

impl Manifest {
    pub(crate) fn parse(text: &[u8]) -> Result<Self> {
        let mut manifest = Self::default();
        if text.starts_with(BOM) {
            manifest.flaw = Some("it starts with a byte order mark");
        } else if !text.ends_with(b"\n") {
            manifest.flaw = Some("its last line has no end, so more may be missing");
        }
        let text = text.strip_prefix(BOM).unwrap_or(text);
        for (number, line) in (1..).zip(text.split_inclusive(|byte| *byte == b'\n')) {
            if line.trim_ascii().is_empty() {
                manifest.flaw = Some("it has a blank line");
            } else if !line.starts_with(b"#") {
                manifest.add(line).map_err(|why| Error::damaged(why).on_line(number))?;
            }
        }
        if manifest.base.is_none() && manifest.increments.is_empty() {
            return Err(Error::damaged("it lists no file"));
        }
        Ok(manifest)
    }

    fn add(&mut self, line: &[u8]) -> std::result::Result<(), String> {
        if line.len() > LONGEST_LINE {
            return Err(format!("it is longer than {LONGEST_LINE} bytes"));
        }
        let words = words::split(line.trim_ascii(), AfterQuote::Space).ok_or("a quote is not closed")?;
        let (pairs, []) = words.as_chunks::<2>() else { return Err("a word has no value after it".into()) };
        let fields: HashMap<Vec<u8>, &[u8]> =
            pairs.iter().map(|[key, value]| (key.to_ascii_lowercase(), &value[..])).collect();
        let field = |key: &str| fields.get(key.as_bytes()).copied().ok_or(format!("it has no `{key}`"));
        let name = field("file")?;
        if name.contains(&b'/') || name.contains(&0) || matches!(name, b"" | b"." | b"..") {
            return Err(format!("{} is not the name of a file in its directory", quoted(name)));
        }
        let seq = std::str::from_utf8(field("seq")?).ok().and_then(|digits| digits.parse::<u64>().ok());
        let seq = seq.filter(|seq| *seq > 0).ok_or("its seq is not a number above 0")?;
        let is_listed = self.base.iter().chain(&self.increments).any(|known| known == name);
        match field("type")? {
            b"h" => {}
            _ if is_listed => return Err(format!("{} is listed twice", quoted(name))),
            b"b" if self.base.is_some() => return Err("it names a second base".into()),
            b"b" => self.base = Some(name.into()),
            b"i" if seq <= self.last_seq => return Err("its seq is not above that of the file before".into()),
            b"i" => {
                self.increments.push(name.into());
                self.last_seq = seq;
            }
            other => return Err(format!("its type, {}, is none of b, i and h", quoted(other))),
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pairs_come_in_any_order_and_names_may_be_quoted() {
        let text =
            b"# note\ntype b SEQ 2 file \"a b\\t\\x41\"\r\nfile old seq 1 type h\nfile i seq 3 type i startoffset 9\n";
        let manifest = Manifest::parse(text).unwrap();
        assert!(looks_like_one(text));
        assert_eq!(
            (manifest.base.unwrap(), manifest.increments, manifest.flaw),
            (b"a b\tA".into(), vec![b"i".into()], None)
        );
    }

    #[test]
    fn what_leaves_its_meaning_in_doubt_is_damage() {
        for (text, why) in [
            ("", "no file"),
            ("file a seq 1", "no `type`"),
            ("file a seq 1 type", "no value"),
            ("file ../a seq 1 type b", "in its directory"),
            ("file a seq 0 type i", "above 0"),
            ("file a seq 1 type b\nfile b seq 2 type b", "second base"),
            ("file a seq 2 type i\nfile b seq 2 type i", "file before"),
            ("file a seq 1 type i\nfile a seq 2 type i", "twice"),
            ("file a seq 1 type x", "none of"),
        ] {
            let error = Manifest::parse(text.as_bytes()).unwrap_err().to_string();
            assert!(error.contains(why), "{text}: {error}");
        }
    }
}
