//! Parsers for arguments that offer their usual values to shell completion, and accept other spellings too.

use std::ffi::OsStr;

use clap::builder::{PossibleValue, TypedValueParser};

use crate::commands::csv::CsvColumn;
use crate::rdb::Kind;
use crate::rdb::release::RELEASES;
use crate::rdb::server::Server;
use crate::text::scalar;

#[derive(Clone)]
pub(crate) struct Offered<T> {
    parse: fn(&str) -> Result<T, String>,
    values: Vec<String>,
}

pub(crate) fn servers() -> Offered<Server> {
    Offered { parse: str::parse, values: RELEASES.iter().map(ToString::to_string).collect() }
}

pub(crate) fn kinds() -> Offered<Kind> {
    let parse = |text: &str| scalar::parse_kind(text.as_bytes()).map_err(|error| error.to_string());
    Offered { parse, values: Kind::ALL.iter().map(ToString::to_string).collect() }
}

pub(crate) fn columns() -> Offered<CsvColumn> {
    let parse = |text: &str| {
        let known = CsvColumn::ALL.into_iter().find(|column| column.name().eq_ignore_ascii_case(text.trim()));
        known.ok_or_else(|| format!("the columns are {}", CsvColumn::ALL.map(CsvColumn::name).join(", ")))
    };
    Offered { parse, values: CsvColumn::ALL.map(|column| column.name().to_owned()).into() }
}

impl<T: Clone + Send + Sync + 'static> TypedValueParser for Offered<T> {
    type Value = T;

    fn parse_ref(
        &self,
        command: &clap::Command,
        argument: Option<&clap::Arg>,
        value: &OsStr,
    ) -> Result<T, clap::Error> {
        self.parse.parse_ref(command, argument, value)
    }

    fn possible_values(&self) -> Option<Box<dyn Iterator<Item = PossibleValue> + '_>> {
        Some(Box::new(self.values.iter().cloned().map(PossibleValue::new)))
    }
}

pub(crate) fn with_databases(server: Option<Server>, databases: Option<u32>) -> Option<Server> {
    let mut server = server?;
    server.databases = databases.unwrap_or(server.databases);
    Some(server)
}
