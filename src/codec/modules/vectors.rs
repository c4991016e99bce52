//! A vector set: its elements, with their vectors and attributes, and without the graph.

use super::document::Document;
use crate::codec::decoder::{push_comma, push_float};
use crate::codec::json;
use crate::rdb::Result;
use crate::rdb::module::Module;
use crate::rdb::vector_set::{self, Quantisation, VectorSetHeader};
use crate::text::json_out::{minified, push_bytes};

pub(crate) fn write(value: &Module, document: &mut Document<'_>) -> Result<()> {
    let header = VectorSetHeader::read(&mut value.reader()?)?;
    // These are the names that `VINFO` uses.
    let quantisation = match header.quantisation {
        Quantisation::None => "f32",
        Quantisation::Int8 => "int8",
        Quantisation::Binary => "bin",
    };
    document.member("dimensions", header.dimensions)?;
    document.member("quantisation", quantisation)?;
    document.member("input_dimensions", header.projection.as_ref().map(|(input, _)| *input))?;
    document.member("count", header.count)?;
    document.list("elements", |list| {
        vector_set::read(value, &mut |vector, _| {
            let mut line = b"{\"name\":".to_vec();
            push_bytes(&mut line, &vector.name);
            line.extend_from_slice(b",\"attributes\":");
            match &vector.attributes[..] {
                [] => line.extend_from_slice(b"null"),
                attributes if json::is_document(attributes) => line.extend(minified(attributes)),
                attributes => push_bytes(&mut line, attributes),
            }
            line.extend_from_slice(b",\"vector\":[");
            for component in vector.values(&header) {
                push_comma(&mut line);
                push_float(&mut line, component);
            }
            line.extend_from_slice(b"]}");
            list.item(&line)
        })?;
        Ok(())
    })
}
