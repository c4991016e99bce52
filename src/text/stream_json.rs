//! The JSON form of what a stream holds besides its entries.

use serde_json::{Value, json};

use super::json_parser::Json;
use super::json_values::{ObjectReader, bytes, bytes_value, integer, stream_id};
use crate::rdb::stream::{Consumer, Group, Idmp, PendingEntry, Producer, StreamCounters, StreamMeta};
use crate::rdb::{Result, StreamId};

fn ids(ids: &[StreamId]) -> Value {
    ids.iter().map(StreamId::to_string).collect()
}

/// Leaves out the members that are null.
fn sparse(mut object: Value) -> Value {
    if let Value::Object(members) = &mut object {
        members.retain(|_, value| !value.is_null());
    }
    object
}

pub(crate) fn render(meta: &StreamMeta) -> Value {
    sparse(json!({
        "last_id": meta.last_id.to_string(),
        "max_deleted_id": meta.history.map(|history| history.max_deleted_id.to_string()),
        "entries_added": meta.history.map(|history| history.entries_added),
        "groups": meta.groups.iter().map(render_group).collect::<Value>(),
        "idmp": meta.idmp.as_ref().map(render_idmp),
    }))
}

fn render_group(group: &Group) -> Value {
    sparse(json!({
        "name": bytes_value(&group.name),
        "last_delivered_id": group.last_delivered_id.to_string(),
        "entries_read": group.entries_read,
        "pending": group.pending.iter().map(render_pending).collect::<Value>(),
        "consumers": group.consumers.iter().map(render_consumer).collect::<Value>(),
        "released": (!group.released.is_empty()).then(|| ids(&group.released)),
    }))
}

fn render_pending(entry: &PendingEntry) -> Value {
    json!({
        "id": entry.id.to_string(),
        "delivery_time": entry.delivery_time,
        "delivery_count": entry.delivery_count,
    })
}

fn render_consumer(consumer: &Consumer) -> Value {
    sparse(json!({
        "name": bytes_value(&consumer.name),
        "seen_time": consumer.seen_time,
        "active_time": consumer.active_time,
        "pending": ids(&consumer.pending),
    }))
}

fn render_idmp(idmp: &Idmp) -> Value {
    let producer = |producer: &Producer| {
        let ids = producer.ids.iter().map(|(name, id)| json!({ "iid": bytes_value(name), "id": id.to_string() }));
        json!({ "name": bytes_value(&producer.name), "ids": ids.collect::<Value>() })
    };
    json!({
        "duration": idmp.duration,
        "max_size": idmp.max_size,
        "producers": idmp.producers.iter().map(producer).collect::<Value>(),
        "added": idmp.added,
        "duplicates": idmp.duplicates,
    })
}

/// Parses a stream's metadata. `last_id` is the default if the JSON has none.
pub(crate) fn parse(json: Json, last_id: StreamId) -> Result<StreamMeta> {
    let mut object = ObjectReader::of(json, "a stream's description")?;
    let history = match (object.optional("max_deleted_id", stream_id)?, object.optional("entries_added", integer)?) {
        (None, None) => None,
        (id, added) => {
            Some(StreamCounters { max_deleted_id: id.unwrap_or_default(), entries_added: added.unwrap_or(0) })
        }
    };
    let meta = StreamMeta {
        last_id: object.optional("last_id", stream_id)?.unwrap_or(last_id),
        groups: object.list("groups", parse_group)?.into(),
        idmp: object.optional("idmp", parse_idmp)?,
        history,
        ..StreamMeta::default()
    };
    object.finish(meta)
}

fn parse_group(json: Json) -> Result<Group> {
    let mut object = ObjectReader::of(json, "a group")?;
    let group = Group {
        name: object.required("name", bytes)?,
        last_delivered_id: object.optional("last_delivered_id", stream_id)?.unwrap_or_default(),
        entries_read: object.optional("entries_read", integer)?,
        pending: object.list("pending", parse_pending)?,
        consumers: object.list("consumers", parse_consumer)?,
        released: object.list("released", stream_id)?,
    };
    object.finish(group)
}

fn parse_pending(json: Json) -> Result<PendingEntry> {
    let mut object = ObjectReader::of(json, "a pending entry")?;
    let pending = PendingEntry {
        id: object.required("id", stream_id)?,
        delivery_time: object.optional("delivery_time", integer)?.unwrap_or(0),
        delivery_count: object.optional("delivery_count", integer)?.unwrap_or(1),
    };
    object.finish(pending)
}

fn parse_consumer(json: Json) -> Result<Consumer> {
    let mut object = ObjectReader::of(json, "a consumer")?;
    let consumer = Consumer {
        name: object.required("name", bytes)?,
        seen_time: object.optional("seen_time", integer)?.unwrap_or(0),
        active_time: object.optional("active_time", integer)?,
        pending: object.list("pending", stream_id)?,
    };
    object.finish(consumer)
}

fn parse_idmp(json: Json) -> Result<Idmp> {
    let mut object = ObjectReader::of(json, "the idempotency state")?;
    let usual = Idmp::default();
    let idmp = Idmp {
        duration: object.optional("duration", integer)?.unwrap_or(usual.duration),
        max_size: object.optional("max_size", integer)?.unwrap_or(usual.max_size),
        producers: object.list("producers", parse_producer)?,
        added: object.optional("added", integer)?.unwrap_or(0),
        duplicates: object.optional("duplicates", integer)?.unwrap_or(0),
    };
    object.finish(idmp)
}

fn parse_producer(json: Json) -> Result<Producer> {
    let id = |json: Json| {
        let mut object = ObjectReader::of(json, "an idempotency ID")?;
        let pair = (object.required("iid", bytes)?, object.required("id", stream_id)?);
        object.finish(pair)
    };
    let mut object = ObjectReader::of(json, "a producer")?;
    let producer = Producer { name: object.required("name", bytes)?, ids: object.list("ids", id)? };
    object.finish(producer)
}
