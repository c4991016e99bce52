//! Redis's KEY_META record, in which modules attach data to a key: classes, each with module items.

use super::error::Result;
use super::module;
use super::reader::Reader;
use super::source::Source;

/// Passes the record's body.
pub fn skip(reader: &mut Reader) -> Result<()> {
    for _ in 0..reader.length()? {
        reader.skip(4)?;
        module::skip_items(reader)?;
    }
    Ok(())
}

/// The names of the classes that a server may not skip. `record` is empty, or starts with its opcode.
pub fn required_classes(record: &[u8]) -> Result<Vec<String>> {
    if record.is_empty() {
        return Ok(Vec::new());
    }
    let classes = Reader::new(Source::memory(record.to_vec()), 1).list(|reader| {
        let class = u32::from_le_bytes(reader.array()?);
        module::skip_items(reader)?;
        Ok(class)
    })?;
    Ok(classes.into_iter().filter(|class| class & 1 == 0).map(class_name).collect())
}

/// Four characters as in a module's name, except that the alphabet's last two have changed places.
fn class_name(class: u32) -> String {
    let swap = |c: char| match c {
        '-' => '_',
        '_' => '-',
        c => c,
    };
    module::name_of(u64::from(class) << 32).chars().take(4).map(swap).collect()
}
