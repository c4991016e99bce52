//! Writing a module's value as JSON while it is being read.

use std::io::Write;

use serde_json::Value as Json;

use crate::rdb::Result;

/// A JSON object that is written with a line for each member, and for each item of a list.
pub(crate) struct Document<'a> {
    out: &'a mut dyn Write,
    is_list_empty: bool,
}

impl<'a> Document<'a> {
    pub(crate) fn new(out: &'a mut dyn Write) -> Self {
        Self { out, is_list_empty: true }
    }

    pub(crate) fn member(&mut self, name: &str, value: impl Into<Json>) -> Result<()> {
        Ok(write!(self.out, ",\n  \"{name}\": {}", value.into())?)
    }

    pub(crate) fn list(&mut self, name: &str, write_items: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        write!(self.out, ",\n  \"{name}\": [")?;
        self.is_list_empty = true;
        write_items(self)?;
        Ok(self.out.write_all(if self.is_list_empty { b"]" } else { b"\n  ]" })?)
    }

    pub(crate) fn item(&mut self, json: &[u8]) -> Result<()> {
        self.out.write_all(if self.is_list_empty { b"\n    " } else { b",\n    " })?;
        self.is_list_empty = false;
        Ok(self.out.write_all(json)?)
    }
}
