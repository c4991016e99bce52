//! Redis's KEY_META record, in which modules attach data to a key. It is a list of classes, each with module items.

use crate::rdb::error::Result;
use crate::rdb::formats::module_id;
use crate::rdb::modules::module::{self, Module};
use crate::rdb::wire::reader::Reader;
use crate::rdb::wire::source::Source;

/// Skips the record's body.
pub(crate) fn skip(reader: &mut Reader) -> Result<()> {
    for _ in 0..reader.length()? {
        reader.skip(4)?;
        module::skip_items(reader)?;
    }
    Ok(())
}

/// Returns the items of each class, with the class as their module ID. `record` is empty, or starts with its opcode.
#[inline]
pub(crate) fn classes(record: &[u8]) -> Result<Vec<Module>> {
    if record.is_empty() {
        return Ok(Vec::new());
    }
    Reader::new(Source::memory(record.to_vec()), 1).list(|reader| {
        let class = u32::from_le_bytes(reader.array()?);
        let start = reader.offset();
        module::skip_items(reader)?;
        Ok(Module { id: class.into(), items: reader.since(start)?.to_vec().into() })
    })
}

/// The names of the classes that a server must know in order to load the key.
pub(crate) fn required_classes(record: &[u8]) -> Result<Vec<String>> {
    Ok(classes(record)?.iter().filter(|class| class.id & 1 == 0).map(|class| class_name(class.id)).collect())
}

/// A class's name has four characters. They are coded as in a module's name, except that `-` and `_` are swapped.
fn class_name(class: u64) -> String {
    let swap = |c: char| match c {
        '-' => '_',
        '_' => '-',
        c => c,
    };
    module_id::name_of(class << 32).chars().take(4).map(swap).collect()
}
