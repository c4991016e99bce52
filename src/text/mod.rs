//! Values as people see them: names, scores, times, JSON and RESP. This layer knows nothing of files.

pub(crate) mod entry;
pub mod function;
pub mod glob;
pub(crate) mod java_names;
pub mod json_in;
pub mod json_out;
pub mod json_parser;
mod json_values;
pub(crate) mod lua;
pub mod names;
pub(crate) mod opaque;
pub(crate) mod pattern;
pub mod resp;
pub mod scalar;
pub(crate) mod script;
pub(crate) mod stream_json;
pub mod time;
pub(crate) mod words;
