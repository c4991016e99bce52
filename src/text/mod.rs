//! Values as people see them: names, scores, times, JSON and RESP. This layer knows nothing of files.

pub mod entry;
pub mod function;
pub mod glob;
pub mod json_in;
pub mod json_out;
pub mod json_parser;
mod json_values;
pub mod lua;
pub mod names;
pub mod opaque;
pub mod pattern;
pub mod resp;
pub mod scalar;
pub mod script;
pub mod stream_json;
pub mod time;
pub mod words;
