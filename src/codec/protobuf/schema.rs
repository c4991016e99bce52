//! The description of a message and of those inside it.
//!
//! It is copied out of the descriptors, because each question to those changes a counter that all threads share.

use std::collections::BTreeMap;

use prost_reflect::{EnumDescriptor, Kind, MessageDescriptor};

#[derive(Clone, Debug)]
pub(super) struct Field {
    pub(super) name: String,
    pub(super) kind: Kind,
    pub(super) is_list: bool,
    pub(super) is_map: bool,
    pub(super) enum_names: BTreeMap<i32, String>,
    /// Where the schema has the field's type, if that is a message.
    inner: Option<usize>,
}

#[derive(Clone, Debug)]
pub(super) struct MessageType {
    pub(super) fields: BTreeMap<u32, Field>,
    pub(super) is_map_entry: bool,
}

/// The first type is the one that the user has named. An empty schema describes nothing.
#[derive(Clone, Debug, Default)]
pub struct Schema(Vec<MessageType>);

impl Schema {
    pub(crate) fn of(root: MessageDescriptor) -> Self {
        let (mut descriptors, mut types) = (vec![root], Vec::new());
        while let Some(message) = descriptors.get(types.len()).cloned() {
            let mut fields = BTreeMap::new();
            for field in message.fields() {
                let kind = field.kind();
                descriptors.extend(kind.as_message().filter(|inner| !descriptors.contains(inner)).cloned());
                let inner = descriptors.iter().position(|known| Some(known) == kind.as_message());
                let (name, is_list, is_map) = (field.name().into(), field.is_list(), field.is_map());
                let values = kind.as_enum().into_iter().flat_map(EnumDescriptor::values);
                let enum_names = values.map(|value| (value.number(), value.name().into())).collect();
                fields.insert(field.number(), Field { name, kind, is_list, is_map, enum_names, inner });
            }
            types.push(MessageType { fields, is_map_entry: message.is_map_entry() });
        }
        Self(types)
    }

    pub(super) fn root(&self) -> Option<&MessageType> {
        self.0.first()
    }

    pub(super) fn type_of(&self, field: &Field) -> Option<&MessageType> {
        self.0.get(field.inner?)
    }
}
