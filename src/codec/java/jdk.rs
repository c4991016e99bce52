//! Showing an object. The JDK's boxes, collections, numbers and dates become plain JSON, and any other object gets its
//! class and its fields.

use std::borrow::Cow;

use num_bigint::{BigInt, Sign};

use super::times;
use crate::codec::datum::Datum;
use crate::codec::graph::{Graph, GraphNode, NodeId, labelled};
use crate::codec::limits::Result;
use crate::text::time;

/// Something that a class's own code has written.
pub(super) enum Written<'a> {
    Block(Cow<'a, [u8]>),
    Value(NodeId),
}

impl<'a> Written<'a> {
    pub(super) fn node(&self, graph: &mut Graph<'a>) -> Result<NodeId> {
        match self {
            Self::Block(bytes) => graph.scalar(Datum::Bytes(bytes.clone())),
            Self::Value(id) => Ok(*id),
        }
    }
}

/// The part of an object that one class in its lineage has written.
pub(super) struct ClassData<'a> {
    pub(super) class: &'a [u8],
    pub(super) fields: Vec<(&'a [u8], NodeId)>,
    pub(super) written: Vec<Written<'a>>,
}

impl<'a> ClassData<'a> {
    fn field(&self, name: &str) -> Option<NodeId> {
        self.fields.iter().find(|(found, _)| *found == name.as_bytes()).map(|(_, value)| *value)
    }

    /// Returns the values that were written, without the counts and capacities between them.
    pub(super) fn values(&self) -> Vec<NodeId> {
        self.written.iter().filter_map(|it| if let Written::Value(id) = it { Some(*id) } else { None }).collect()
    }

    fn block(&self) -> Option<&[u8]> {
        if let [Written::Block(bytes)] = &self.written[..] { Some(bytes) } else { None }
    }

    /// Returns the milliseconds of a `java.util.Date`.
    fn date(&self) -> Option<i64> {
        Some(i64::from_be_bytes(self.block()?.try_into().ok()?))
    }
}

fn text<'a>(text: String) -> GraphNode<'a> {
    GraphNode::Scalar(Datum::text(text))
}

fn map<'a>(entries: Vec<NodeId>) -> Option<GraphNode<'a>> {
    entries.len().is_multiple_of(2).then_some(GraphNode::Map(entries))
}

/// A concurrent collection does not know its size beforehand, and so ends in nulls.
fn before_nulls(data: &ClassData<'_>, graph: &Graph<'_>) -> Vec<NodeId> {
    data.values().into_iter().take_while(|id| !graph.is_null(*id)).collect()
}

/// Returns the sign and the decimal digits of what was a `BigInteger`.
fn digits_of(number: NodeId, graph: &Graph<'_>) -> Option<String> {
    let Some(text) = graph.bytes(number) else { return Some(graph.integer(number)?.to_string()) };
    let is_decimal = text.iter().all(|byte| byte.is_ascii_digit() || *byte == b'-');
    is_decimal.then(|| String::from_utf8_lossy(text).into())
}

/// Writes a `BigDecimal` in full, unless that would take a long run of zeros.
fn decimal(unscaled: &str, scale: i128) -> String {
    let Some(scale @ 1..=100) = usize::try_from(scale).ok() else {
        return if scale == 0 { unscaled.to_string() } else { format!("{unscaled}E{:+}", -scale) };
    };
    let (sign, digits) = unscaled.strip_prefix('-').map_or(("", unscaled), |digits| ("-", digits));
    let digits = format!("{digits:0>width$}", width = scale + 1);
    let (whole, fraction) = digits.split_at(digits.len() - scale);
    format!("{sign}{whole}.{fraction}")
}

/// Returns the first `count` characters of a buffer. Older text after them has to be shown, so that a search finds it.
fn built_string<'a>(buffer: NodeId, count: usize, graph: &Graph<'_>) -> Option<GraphNode<'a>> {
    let used = std::str::from_utf8(graph.bytes(buffer)?).ok()?.trim_end_matches('\0');
    (used.encode_utf16().count() == count).then(|| text(used.into()))
}

fn in_java_util<'a>(name: &[u8], data: &ClassData<'a>, graph: &Graph<'a>) -> Option<GraphNode<'a>> {
    let integer = |name: &str| graph.integer(data.field(name)?);
    let alias = |name: &str| data.field(name).map(GraphNode::Alias);
    match name {
        b"ArrayList"
        | b"LinkedList"
        | b"ArrayDeque"
        | b"HashSet"
        | b"PriorityQueue"
        | b"concurrent.CopyOnWriteArrayList" => Some(GraphNode::List(data.values())),
        // The comparator comes first.
        b"TreeSet" => Some(GraphNode::List(data.values().get(1..)?.into())),
        b"concurrent.ConcurrentLinkedQueue"
        | b"concurrent.ConcurrentLinkedDeque"
        | b"concurrent.LinkedBlockingQueue" => Some(GraphNode::List(before_nulls(data, graph))),
        b"HashMap" | b"TreeMap" | b"Hashtable" | b"IdentityHashMap" | b"EnumMap" => map(data.values()),
        b"concurrent.ConcurrentHashMap" | b"concurrent.ConcurrentSkipListMap" => map(before_nulls(data, graph)),
        // This stands for what `List.of`, `Set.of` and `Map.of` make.
        b"CollSer" if integer("tag")? & 0xff == 3 => map(data.values()),
        b"CollSer" => Some(GraphNode::List(data.values())),
        b"Vector" => match graph.node(data.field("elementData")?) {
            GraphNode::List(items) => {
                Some(GraphNode::List(items.get(..integer("elementCount")?.try_into().ok()?)?.into()))
            }
            _ => None,
        },
        b"Arrays$ArrayList" => alias("a"),
        b"EnumSet$SerializationProxy" => alias("elements"),
        b"concurrent.CopyOnWriteArraySet" => alias("al"),
        b"Collections$UnmodifiableCollection"
        | b"Collections$SynchronizedCollection"
        | b"Collections$CheckedCollection" => alias("c"),
        b"Collections$UnmodifiableMap" | b"Collections$SynchronizedMap" | b"Collections$CheckedMap" => alias("m"),
        b"Collections$SingletonList" | b"Collections$SingletonSet" => {
            Some(GraphNode::List(vec![data.field("element")?]))
        }
        b"Collections$SingletonMap" => map(vec![data.field("k")?, data.field("v")?]),
        b"Collections$EmptyList" | b"Collections$EmptySet" => Some(GraphNode::List(Vec::new())),
        b"Collections$EmptyMap" => map(Vec::new()),
        b"concurrent.atomic.AtomicInteger" | b"concurrent.atomic.AtomicLong" => alias("value"),
        b"Date" => Some(text(time::format(data.date()?))),
        b"Calendar" => Some(text(time::format(integer("time")? as i64))),
        b"UUID" => {
            let digits = format!("{:016x}{:016x}", integer("mostSigBits")? as u64, integer("leastSigBits")? as u64);
            Some(text([0..8, 8..12, 12..16, 16..20, 20..32].map(|part| &digits[part]).join("-")))
        }
        _ => None,
    }
}

/// Returns what this part of an object stands for, if its class is one that rdbfs knows.
fn meaning<'a>(data: &ClassData<'a>, graph: &Graph<'a>) -> Option<GraphNode<'a>> {
    let integer = |name: &str| graph.integer(data.field(name)?);
    match data.class.strip_prefix(b"java.")? {
        b"lang.Boolean" | b"lang.Byte" | b"lang.Character" | b"lang.Short" | b"lang.Integer" | b"lang.Long"
        | b"lang.Float" | b"lang.Double" => data.field("value").map(GraphNode::Alias),
        b"lang.StringBuffer" => built_string(data.field("value")?, integer("count")?.try_into().ok()?, graph),
        b"lang.StringBuilder" => match &data.written[..] {
            [Written::Block(count), Written::Value(buffer)] => {
                built_string(*buffer, u32::from_be_bytes(count[..].try_into().ok()?) as usize, graph)
            }
            _ => None,
        },
        b"math.BigInteger" => {
            let sign = if integer("signum")? < 0 { Sign::Minus } else { Sign::Plus };
            let number = BigInt::from_bytes_be(sign, graph.bytes(data.field("magnitude")?)?);
            Some(GraphNode::Scalar(Datum::of_big(&number)))
        }
        b"math.BigDecimal" => Some(text(decimal(&digits_of(data.field("intVal")?, graph)?, integer("scale")?))),
        b"time.Ser" => times::text_of(data.block()?).map(text),
        name => in_java_util(name.strip_prefix(b"util.")?, data, graph),
    }
}

fn plain<'a>(levels: &[ClassData<'a>], graph: &Graph<'a>) -> Option<GraphNode<'a>> {
    match levels {
        [date, stamp] if stamp.class == b"java.sql.Timestamp" => {
            let nanoseconds = graph.integer(stamp.field("nanos")?)?.try_into().ok()?;
            times::instant(date.date()?.div_euclid(1000), nanoseconds).map(text)
        }
        // `Properties` may fall back on other properties, which have to be shown too.
        [.., last] if last.field("defaults").is_some_and(|defaults| !graph.is_null(defaults)) => None,
        _ => levels.iter().find_map(|level| meaning(level, graph)),
    }
}

/// `levels` has the data of the object's classes, from its furthest ancestor down.
pub(super) fn object<'a>(class: &'a [u8], levels: &[ClassData<'a>], graph: &mut Graph<'a>) -> Result<GraphNode<'a>> {
    if class.starts_with(b"java.")
        && let Some(node) = plain(levels, graph)
    {
        // A list may have been copied from a shared array, so its items count again.
        if let GraphNode::List(items) = &node {
            items.iter().try_for_each(|_| graph.count())?;
        }
        return Ok(node);
    }
    let mut fields = vec![labelled("$class", graph.scalar(Datum::borrowed(class))?)];
    for level in levels {
        match meaning(level, graph) {
            Some(entries @ GraphNode::Map(_)) => fields.push(labelled("$entries", graph.add(entries)?)),
            Some(GraphNode::List(items)) => {
                items.iter().try_for_each(|_| graph.count())?;
                fields.push(labelled("$items", graph.add(GraphNode::List(items))?));
            }
            Some(state) => fields.push(labelled("$state", graph.add(state)?)),
            None => {
                fields.extend(level.fields.iter().map(|(name, value)| (Datum::borrowed(name), *value)));
                if !level.written.is_empty() {
                    let written = level.written.iter().map(|it| it.node(graph)).collect::<Result<_>>()?;
                    fields.push(labelled("$data", graph.add(GraphNode::List(written))?));
                }
            }
        }
    }
    Ok(GraphNode::Object(fields))
}
