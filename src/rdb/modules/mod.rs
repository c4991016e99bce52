//! Module values: the tagged items that they all consist of, and the layouts of the modules that rdbfs knows.

pub mod module;
pub(crate) mod rejson;
pub mod time_series;
pub(crate) mod vector_set;
