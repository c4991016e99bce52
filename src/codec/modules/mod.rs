//! Module values whose layouts are known, as JSON. The JSON is written while the value is read, so no size limit
//! applies.

mod document;
mod series;
mod sketches;
mod vectors;

use std::io::Write;

use crate::rdb::module::Module;
use crate::rdb::{Error, Fault, Result, module_id, time_series, vector_set};
use document::Document;

pub(crate) struct ModuleDecoder {
    module: &'static str,
    newest_encoding: u64,
    /// The name in the JSON's `type` and in the list of codecs. Scripts rely on it, so it must not change.
    pub(crate) name: &'static str,
    write: fn(&Module, &mut Document<'_>) -> Result<()>,
}

const DECODERS: [ModuleDecoder; 8] = [
    ModuleDecoder {
        module: time_series::MODULE,
        newest_encoding: time_series::NEWEST_ENCODING,
        name: "timeseries",
        write: series::write,
    },
    ModuleDecoder { module: vector_set::MODULE, newest_encoding: 0, name: "vectorset", write: vectors::write },
    ModuleDecoder { module: "MBbloom--", newest_encoding: 4, name: "bloom", write: sketches::bloom },
    ModuleDecoder { module: "bloomfltr", newest_encoding: 1, name: "bloom", write: sketches::valkey_bloom },
    ModuleDecoder { module: "MBbloomCF", newest_encoding: 4, name: "cuckoo", write: sketches::cuckoo },
    ModuleDecoder { module: "CMSk-TYPE", newest_encoding: 0, name: "count-min", write: sketches::count_min },
    ModuleDecoder { module: "TopK-TYPE", newest_encoding: 0, name: "top-k", write: sketches::top_k },
    ModuleDecoder { module: "TDIS-TYPE", newest_encoding: 0, name: "t-digest", write: sketches::t_digest },
];

pub(crate) fn known(value: &Module) -> Option<&'static ModuleDecoder> {
    DECODERS.iter().find(|known| value.is_of(known.module))
}

impl ModuleDecoder {
    /// Writes a value as JSON. An unexpected layout is reported as unfit and not as damage, because only the module
    /// itself could tell whether the value is damaged.
    pub(crate) fn write(&self, value: &Module, out: &mut dyn Write) -> Result<()> {
        let encoding = module_id::encver_of(value.id);
        if encoding > self.newest_encoding {
            let module = self.module;
            return Err(Error::unfit(format!(
                "the value cannot be decoded: encoding {encoding} of {module} is not known"
            )));
        }
        write!(out, "{{\n  \"type\": \"{}\"", self.name)?;
        match (self.write)(value, &mut Document::new(out)) {
            Err(error) if matches!(error.fault(), Fault::Damaged(_) | Fault::Truncated) => {
                Err(Error::unfit(format!("the value cannot be decoded: {}", error.fault())))
            }
            Err(error) => Err(error),
            Ok(()) => Ok(out.write_all(b"\n}\n")?),
        }
    }
}
