//! Encoding and decoding, against bytes from outside our encoder and against each other.

use proptest::collection::{btree_map, vec};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use rdbfs::index::values::ValueCache;
use rdbfs::index::{ByteLru, blocking};
use rdbfs::rdb::backlen::Backlen;
use rdbfs::rdb::element::Visit;
use rdbfs::rdb::large_text::LargeText;
use rdbfs::rdb::listpack::{Listpack, ListpackBuilder};
use rdbfs::rdb::packed::PackedEntries;
use rdbfs::rdb::ziplist::{self, Ziplist};
use rdbfs::rdb::{
    Data, Element, Elements, Extra, Fault, Format, Kind, Meta, Name, Position, Reader, Result, Source, StreamId, Text,
    Value, Writer, crc, stream, transcode, validate,
};
use rdbfs::text::json_out::JsonWriter;
use rdbfs::text::{json_in, json_parser::JsonParser};

use crate::support::Dice;

pub fn seeded() -> Config {
    Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::with_cases(256) }
}

pub fn written(format: Format, write: impl FnOnce(&mut Writer<'_>) -> Result<()>) -> Vec<u8> {
    let mut bytes = Vec::new();
    write(&mut Writer::new(&mut bytes, format, true)).unwrap();
    bytes
}

fn reader(bytes: &[u8]) -> Reader {
    Reader::new(Source::memory(bytes.to_vec()), 0)
}

fn items<'a>(mut container: impl PackedEntries<'a>) -> Vec<Vec<u8>> {
    std::iter::from_fn(|| container.next().unwrap().map(|item| item.to_vec().unwrap())).collect()
}

#[test]
fn lengths_change_width_where_the_format_says() {
    let cases: [(u64, &[u8]); 6] = [
        (63, b"\x3f"),
        (64, b"\x40\x40"),
        (16_383, b"\x7f\xff"),
        (16_384, b"\x80\0\0\x40\0"),
        (u32::MAX.into(), b"\x80\xff\xff\xff\xff"),
        (1 << 32, b"\x81\0\0\0\x01\0\0\0\0"),
    ];
    for (len, wire) in cases {
        assert_eq!(written(Format::redis(9), |out| out.length(len)), wire);
        assert_eq!(reader(wire).length().unwrap(), len);
    }
}

#[test]
fn only_canonical_integers_get_the_integer_form() {
    let cases: [(&str, &[u8]); 7] = [
        ("-128", b"\xc0\x80"),
        ("128", b"\xc1\x80\0"),
        ("-32769", b"\xc2\xff\x7f\xff\xff"),
        ("2147483648", b"\x0a2147483648"),
        ("007", b"\x03007"),
        ("+1", b"\x02+1"),
        ("-0", b"\x02-0"),
    ];
    for (text, wire) in cases {
        assert_eq!(written(Format::redis(9), |out| out.string(text.as_bytes())), wire);
        assert_eq!(reader(wire).owned_string().unwrap(), text.as_bytes());
    }
}

#[test]
fn the_checksum_is_crc64_redis_and_ranges_combine() {
    assert_eq!(crc::checksum(b"123456789"), 0xE9C6_D914_C4B8_D9CA);
    let mut running = crc::Crc::default();
    running.update(b"123");
    running.append_range(crc::checksum(b"xy"), crc::checksum(b"xy4567"), 4);
    running.update(b"89");
    assert_eq!(running.value(), 0xE9C6_D914_C4B8_D9CA);
}

#[test]
fn both_disputed_back_lengths_are_written_and_read() {
    let item = vec![b'x'; 16_378];
    for (form, ending) in [(Backlen::Long, &b"x\x00\xff\xff\xff"[..]), (Backlen::Short, b"x\x7f\xff\xff")] {
        let mut builder = ListpackBuilder::new(Some(form));
        builder.string(&item).unwrap();
        let bytes = builder.finish().unwrap();
        assert!(bytes.ends_with(ending));
        let mut listpack = Listpack::new(&bytes).unwrap();
        assert_eq!(listpack.next().unwrap().unwrap().to_vec().unwrap(), item);
        assert_eq!((listpack.next().unwrap(), listpack.backlen), (None, Some(form)));
    }
    assert!(matches!(ListpackBuilder::new(None).string(&item).unwrap_err().fault(), Fault::Unfit(_)));
}

#[test]
fn a_false_length_is_refused_before_it_is_allocated() {
    for wire in [
        &b"\x81\x7f\xff\xff\xff\xff\xff\xff\xffabc"[..],
        b"\x80\x7f\xff\xff\xffabc",
        b"\xc3\x02\x80\x7f\xff\xff\xff\x00a",
    ] {
        let error = reader(wire).owned_string().unwrap_err();
        assert!(matches!(error.fault(), Fault::Truncated | Fault::Damaged(_)), "{error}");
    }
}

#[test]
fn a_large_compressed_string_reads_the_same_at_any_offset() {
    let mut dice = Dice(7);
    let plain: Vec<u8> =
        (0..900_000).flat_map(|_| format!("{} some filler ", dice.below(50_000)).into_bytes()).collect();
    let packed = ::lzf::compress(&plain).unwrap();
    let large =
        LargeText { at: 0, len: plain.len() as u64, packed: Some(packed.len() as u64), source: Source::memory(packed) };
    let (text, values) = (Text::Large(large.into()), ValueCache::new(1 << 20));
    assert!(*text.load().unwrap() == plain);
    let edges = (1..8).flat_map(|mib| [(mib << 20) - 1, mib << 20, (mib << 20) + 1]);
    for offset in [plain.len() - 5].into_iter().chain(edges).chain((0..60).map(|_| dice.below(plain.len()))) {
        let read = blocking(|| values.read(&text, offset as u64, 150_000)).unwrap();
        assert!(*read == plain[offset..plain.len().min(offset + 150_000)], "at {offset}");
    }
}

#[test]
fn the_cache_is_bounded_in_bytes() {
    let mut cache = ByteLru::new(100);
    (0..10).for_each(|key| cache.put(key, key, 30));
    assert_eq!((cache.weight(), cache.get(&6), cache.get(&7)), (90, None, Some(7)));
}

fn bytes() -> impl Strategy<Value = Vec<u8>> {
    prop_oneof![
        vec(any::<u8>(), 0..40),
        vec(b'a'..b'c', 0..5000),
        (any::<i64>(), 0..64u32).prop_map(|(n, shift)| (n >> shift).to_string().into_bytes()),
        "\\PC{0,8}".prop_map(String::into_bytes),
    ]
}

/// A value, a score, an expiry and a sequence number, of which each kind takes its own.
type Row = (Vec<u8>, f64, Option<i64>, u64);

struct Held(Kind, Vec<Element<'static>>);

impl Elements for Held {
    fn kind(&self) -> Kind {
        self.0
    }

    fn each(&mut self, visit: Visit<'_>) -> Result<()> {
        self.1.iter().try_for_each(visit)
    }

    fn extra(&mut self) -> Result<Extra> {
        let last_id = StreamId { ms: u64::MAX, seq: u64::MAX };
        Ok(if self.0 == Kind::Stream {
            Extra::Stream(stream::StreamMeta { last_id, ..Default::default() }.into())
        } else {
            Extra::None
        })
    }
}

fn collection() -> impl Strategy<Value = (Format, Kind, Vec<Element<'static>>)> {
    use Kind::{Array, Hash, List, Set, Stream, Zset};
    let formats = [(Format::redis(6), 4), (Format::redis(9), 5), (Format::valkey(80), 5), (Format::redis(14), 6)];
    let choices = formats.into_iter().flat_map(|(format, kinds)| {
        [List, Set, Zset, Hash, Stream, Array][..kinds].iter().map(move |kind| (format, *kind))
    });
    let score = any::<f64>().prop_filter("NaN is no score", |score| !score.is_nan());
    let rows = btree_map(
        bytes(),
        (bytes(), prop_oneof![score, Just(f64::INFINITY)], proptest::option::of(1..1i64 << 46), any::<u64>()),
        1..130,
    );
    (proptest::sample::select(choices.collect::<Vec<_>>()), rows).prop_map(|((format, kind), rows)| {
        let element = |(at, (name, (value, score, expires, seq))): (u64, (Vec<u8>, Row))| match kind {
            List => Element::new(Name::Position(Position::of_index(at)), Value::Text(value.into())),
            Array => Element::new(Name::Index(at << 40), Value::Text(value.into())),
            Stream => Element::new(
                Name::Id(StreamId { ms: at + 1, seq }),
                Value::Fields(vec![(name, value); 1 + seq as usize % 2]),
            ),
            Set => Element::new(Name::Bytes(name.into()), Value::None),
            Zset => Element::new(Name::Bytes(name.into()), Value::Score(score)),
            _ => Element {
                name: Name::Bytes(name.into()),
                value: Value::Text(value.into()),
                expires: expires.filter(|_| format.version > 9),
            },
        };
        (format, kind, (0..).zip(rows).map(element).collect())
    })
}

fn facts(elements: &mut dyn Elements) -> Vec<String> {
    let mut facts = Vec::new();
    let mut note = |element: &Element<'_>| {
        facts.push(format!("{:?}", element.detached()));
        Ok(())
    };
    elements.each(&mut note).unwrap();
    facts
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn strings_round_trip(text in bytes()) {
        prop_assert_eq!(reader(&written(Format::redis(9), |out| out.string(&text))).owned_string().unwrap(), text);
    }

    #[test]
    fn lzf_agrees_with_another_implementation(start in vec(b'a'..b'e', 30..20_000)) {
        // The repeated end makes every text worth compressing.
        let text = [&start[..], &start[start.len() - 30..]].concat();
        let mut scratch = Vec::new();
        let ours = rdbfs::rdb::lzf::compress(&text, &mut scratch).expect("the text was not compressed");
        prop_assert_eq!(&::lzf::decompress(ours, text.len()).unwrap(), &text);
        for packed in [ours, &::lzf::compress(&text).unwrap()] {
            let mut out = Vec::new();
            prop_assert!(rdbfs::rdb::lzf::decompress(packed, text.len() + 1, &mut out).is_err());
            prop_assert!(rdbfs::rdb::lzf::decompress(packed, text.len() - 1, &mut out).is_err());
            rdbfs::rdb::lzf::decompress(packed, text.len(), &mut out).unwrap();
            prop_assert_eq!(&out, &text);
        }
    }

    #[test]
    fn containers_round_trip(strings in vec(bytes(), 0..40)) {
        let mut builder = ListpackBuilder::new(None);
        strings.iter().for_each(|string| builder.string(string).unwrap());
        prop_assert_eq!(&items(Listpack::new(&builder.finish().unwrap()).unwrap()), &strings);
        prop_assert_eq!(&items(Ziplist::new(&ziplist::build(strings.iter().map(|string| &string[..])).unwrap()).unwrap()), &strings);
    }

    #[test]
    fn collections_round_trip_through_rdb((format, kind, elements) in collection()) {
        let mut held = Held(kind, elements);
        let (value, size) = transcode::store(&mut Data::Collection(&mut held), format, true).unwrap();
        prop_assert!(format.holds(value.layout));
        prop_assert_eq!(value.open(|value| value.end()).unwrap(), size);
        validate::whole(&value, size).unwrap();
        prop_assert_eq!(value.open(|value| Ok(facts(value))).unwrap(), facts(&mut held));
    }

    #[test]
    fn collections_round_trip_through_json((format, kind, elements) in collection(), name in bytes()) {
        let (mut held, mut line) = (Held(kind, elements), Vec::new());
        let mut writer = JsonWriter::new(&mut line, format.dialect);
        writer.key(3, &name, &Meta::default(), &mut Data::Collection(&mut held)).and_then(|()| writer.flush()).unwrap();
        serde_json::from_slice::<serde_json::Value>(&line).unwrap();
        let mut parser = JsonParser::new(Source::memory(line)).unwrap();
        let json_in::JsonRecord::Key(key) = json_in::record(&mut parser).unwrap() else { panic!("not a key") };
        prop_assert_eq!((key.db, key.name.as_ref(), key.kind), (3, Some(&name), kind));
        let read = key.with_data(&mut parser, |data| Ok(if let Data::Collection(elements) = data { facts(*elements) } else { Vec::new() }));
        prop_assert_eq!(read.unwrap(), facts(&mut held));
    }
}
