//! The module values whose layouts are known, as JSON. They are written as they are read, so no limit applies.

mod document;
mod series;
mod sketches;
mod vectors;

use std::io::Write;

use crate::rdb::module::{self, Module};
use crate::rdb::{Error, Fault, Result, time_series, vector_set};
use document::Document;

pub struct ModuleDecoder {
    module: &'static str,
    newest_encoding: u64,
    /// What `type` and the chain of codecs say. These are a promise.
    pub name: &'static str,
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

pub fn known(value: &Module) -> Option<&'static ModuleDecoder> {
    DECODERS.iter().find(|known| value.is_of(known.module))
}

impl ModuleDecoder {
    /// A value that is not laid out as expected is unfit, and not damaged: only its module could tell.
    pub fn write(&self, value: &Module, out: &mut dyn Write) -> Result<()> {
        let encoding = module::encver_of(value.id);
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
