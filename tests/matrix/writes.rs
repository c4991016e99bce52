//! Random write commands of every family, over so few keys that they meet. A server refuses many, and logs the rest.

use crate::support::Dice;

/// Each `{x}` is filled in by [`Writes::word`].
const KEYS: &str = "DEL {any} {any}
UNLINK {any}
PEXPIREAT {any} {far}000
PEXPIREAT {any} {far}000 {if}
EXPIREAT {any} {far}
EXPIRE {any} -1
PERSIST {any}
RENAME {any} spare{k}
RENAME {string} {string}
RENAME {list} {list}
RENAMENX spare{k} {any}
MOVE {any} {db}
COPY {any} spare{k} REPLACE
COPY {stream} {stream}
COPY {hash} {hash} DB {db} REPLACE";

/// A `BITFIELD` all of whose writes fail grows its string and is not logged, so each here has one that cannot fail.
const STRINGS: &str = r#"SET {string} {v}
SET {string} {i}
SET {string} {v} {nx} GET
SET {string} {v} {nx} EXAT {far}
SET {string} {i} KEEPTTL
SET {string} {v} IFEQ {i}
SET {string} {v} IFNE {i}
SET {string} {v} IFDNE 0123456789abcdef
SETNX {string} {v}
GETSET {string} {i}
GETDEL {string}
GETEX {string} PXAT {far}000
GETEX {string} PERSIST
DELEX {string} IFNE {i}
DELIFEQ {string} {i}
MSET {string} {i} {string} {v}
MSETNX {string} {v} {string} {v}
MSETEX 2 {string} {v} {string} {i} {nx} EXAT {far}
MSETEX 1 {string} {v} KEEPTTL
APPEND {string} {v}
SETRANGE {string} {n} {v}
INCR {string}
DECR {string}
INCRBY {string} {i}
DECRBY {string} {i}
INCRBYFLOAT {string} 0.1
INCREX {string} BYINT 3
SETBIT {string} {n}{n} {bit}
BITFIELD {string} SET u1 0 {bit} OVERFLOW {overflow} SET {field} {n} {huge} GET u8 0 INCRBY {field} #{k} {huge}
BITFIELD {string} SET u1 0 {bit} OVERFLOW {overflow} INCRBY {field} {n} {i} SET {field} {n}{n} {i}
BITOP {bitop} {string} {string} {string}
BITOP {bitop} {string} {string} {string} {string}
BITOP NOT {string} {string}
EVAL "redis.call('set', KEYS[1], 1) redis.call('append', KEYS[2], 2)" 2 {string} {string}"#;

const COUNTERS: &str = r#"PFADD {hll} {v} {random} {random}{random}{random}
PFADD {hll}
EVAL "for n = 1, ARGV[2] do redis.call('pfadd', KEYS[1], ARGV[1] .. n) end" 1 {hll} {random} {n}99
PFCOUNT {hll}
PFCOUNT {hll} {hll}
PFMERGE {hll} {hll} {hll}
PFDEBUG TODENSE {hll}
DEL {hll}"#;

const LISTS: &str = "LPUSH {list} {m} {v}
RPUSH {list} {m} {m} {m} {v}
RPUSH {list} {i} {i} {i}
LPUSHX {list} {m}
RPUSHX {list} {m} {m}
LPOP {list}
RPOP {list} {k}
BLPOP {list} {list} 0.002
LMPOP 2 {list} {list} {end} COUNT 2
LINSERT {list} {side} {m} {v}
LSET {list} {i} {v}
LREM {list} {i} {m}
LTRIM {list} {i} {i}
LTRIM {list} {k} -2
LMOVE {list} {list} {end} {end}
RPOPLPUSH {list} {list}
BLMOVE {list} {list} {end} {end} 0.002
SORT {list} ALPHA {order} LIMIT {i} {i} STORE {list}
SORT {sortable} {order} STORE {list}
SORT {sortable} BY nosort {order} LIMIT {k} {n} STORE {list}
SORT {sortable} BY weight:* {order} GET # GET hash*->a GET string* STORE sorted
SORT {sortable} BY weight:* ALPHA GET weight:* STORE sorted
MSET weight:{m} {i} weight:{m} 2.5";

const SETS: &str = "SADD {set} {m} {m} {v}
SADD {set} {i} {i} {k}
SREM {set} {m} {i}
SPOP {set}
SPOP {set} {k}
SMOVE {set} {set} {m}
SUNIONSTORE {set} {set} {set}
SINTERSTORE {set} {set} {set}
SDIFFSTORE {set} {set} {set} {set}";

const SORTED_SETS: &str = "ZADD {zset} {score} {m} {score} {m} {score} {v} {score} {i}
ZADD {zset} {score} {m} {score} {m} {score} {m}
ZADD {zset} {if} CH {score} {m} {score} {m}
ZADD {zset} {if} INCR {score} {m}
ZINCRBY {zset} {score} {m}
ZREM {zset} {m} {m}
ZPOPMIN {zset}
ZPOPMAX {zset} {k}
BZPOPMAX {zset} 0.002
ZMPOP 2 {zset} {zset} MIN COUNT 2
ZREMRANGEBYSCORE {zset} {open}{score} {open}{score}
ZREMRANGEBYRANK {zset} {i} {i}
ZADD names 0 {m} 0 {m} 0 {v} 0 {i}
ZREMRANGEBYLEX names {name} {name}
ZRANGESTORE {zset} names {name} {name} BYLEX {rev} LIMIT {k} {i}
ZRANGESTORE {zset} {zset} {open}{score} {open}{score} BYSCORE {rev} LIMIT {k} {i}
ZRANGESTORE {zset} {zset} {i} {i} {rev}
ZUNIONSTORE {zset} 3 {zset} {zset} {set} WEIGHTS {score} {score} {score} AGGREGATE {aggregate}
ZUNIONSTORE {zset} 3 {zset} {zset} {zset}
ZINTERSTORE {zset} 2 {zset} {zset} WEIGHTS {score} {score} AGGREGATE {aggregate}
ZINTERSTORE {zset} 2 {set} {zset}
ZDIFFSTORE {zset} 3 {zset} {set} {zset}";

const PLACES: &str = "GEOADD places {place} {random} {place} {random} {place} {m}
GEOADD places {place} {random} {place} {random} {place} {random}
GEORADIUS places {place} {length} {unit} {store} found{k}
GEORADIUS places {place} {length} km COUNT 3 {order} {store} found{k}
GEORADIUSBYMEMBER places {m} {length} {unit} COUNT 2 ANY STORE found{k}
GEOSEARCHSTORE found{k} places FROMLONLAT {place} BYBOX {length} {length} {unit} STOREDIST
GEOSEARCHSTORE found{k} places FROMMEMBER {m} BYRADIUS {length} km COUNT 4 ANY
GEOSEARCHSTORE found{k} places BYPOLYGON 4 {place} {place} {place} {place} STOREDIST";

const HASHES: &str = "HSET {hash} {m} {v} {m} {i} {v} {i}
HMSET {hash} {m} {i} {m} {i}
HSETNX {hash} {m} {v}
HDEL {hash} {m} {v}
HINCRBY {hash} {m} {i}
HINCRBYFLOAT {hash} {m} 0.5
HPEXPIREAT {hash} {far}000 FIELDS 2 {m} {m}
HEXPIREAT {hash} {far} {if} FIELDS 2 {m} {m}
HEXPIRE {hash} 0 FIELDS 1 {m}
HPERSIST {hash} FIELDS 1 {m}
HSETEX {hash} F{nx} EXAT {far} FIELDS 2 {m} {v} {m} {i}
HSETEX {hash} KEEPTTL FIELDS 1 {m} {i}
HSETEX {hash} FIELDS 1 {m} {i}
HGETEX {hash} PXAT {far}000 FIELDS 1 {m}
HGETEX {hash} PERSIST FIELDS 1 {m}
HGETDEL {hash} FIELDS 2 {m} {m}";

const STREAMS: &str = "XADD {stream} {next} f {v}
XADD {stream} {next} f {v}
XADD {stream} {next} f {v}
XADD {stream} {next} {m} {v} {m} {v}
XADD {stream} NOMKSTREAM MAXLEN {~} 1{n} {next} f {v}
XADD {stream} {refs} MINID {~} {id} {next} f {v}
XDEL {stream} {id} {id}
XDELEX {stream} {refs} IDS 2 {id} {id}
XTRIM {stream} MAXLEN {~} {n}
XTRIM {stream} MAXLEN {n} {refs}
XTRIM {stream} MINID {~} {id}
XSETID {stream} {next}
XSETID {stream} {next} ENTRIESADDED 9{n}{n} MAXDELETEDID {id}
XGROUP CREATE {stream} {g} 0 MKSTREAM
XGROUP CREATE {stream} {g} $ MKSTREAM ENTRIESREAD {n}
XGROUP SETID {stream} {g} {id}
XGROUP SETID {stream} {g} {id} ENTRIESREAD {n}{n}
XGROUP DESTROY {stream} h
XGROUP CREATECONSUMER {stream} {g} {m}
XGROUP DELCONSUMER {stream} {g} {m}
XREADGROUP GROUP {g} {m} COUNT {n} STREAMS {stream} >
XREADGROUP GROUP {g} {m} COUNT {n} STREAMS {stream} >
XREADGROUP GROUP {g} {m} COUNT 1 NOACK STREAMS {stream} >
XACK {stream} {g} {id} {id}
XACKDEL {stream} {g} {refs} IDS 2 {id} {id}
XNACK {stream} {g} {nack} IDS 2 {id} {id}
XNACK {stream} {g} {nack} IDS 1 {id} RETRYCOUNT {n} FORCE
XCLAIM {stream} {g} {m} 0 {id} {id}
XCLAIM {stream} {g} {m} 0 {id} FORCE JUSTID RETRYCOUNT {n} LASTID {id}
XAUTOCLAIM {stream} {g} {m} 0 0 COUNT {n}
XADD once IDMP {g} {m} * f {v}
XADD once IDMPAUTO {g} * f {k} {m} x
XCFGSET once IDMP-DURATION 8000{k} IDMP-MAXSIZE 3";

const ARRAYS: &str = "ARSET {array} {n} {v} {score}
ARMSET {array} {n}{n} {v} {n} {i}
ARINSERT {array} {v} {m}
ARRING {array} {n} {m} {v} {i}
ARSEEK {array} {n}
ARDEL {array} {n} {n}
ARDELRANGE {array} {n} {n}{n} {n} {n}";

const FUNCTIONS: &str = r##"FUNCTION LOAD REPLACE "#!lua name=l{k}\nredis.register_function('f{random}', function() return {n} end)"
FUNCTION LOAD "#!lua name=l{k}\nredis.register_function('f{random}', function() return {n} end)"
FUNCTION DELETE l{k}
SCRIPT LOAD "return {n}""##;

const RARE: &str = "SELECT {db}
SELECT 0
SELECT 0
SWAPDB {db} {db}
SWAPDB {db} {db}
FLUSHDB
FLUSHALL ASYNC
FUNCTION FLUSH";

const FAMILIES: [&str; 11] =
    [KEYS, STRINGS, COUNTERS, LISTS, SETS, SORTED_SETS, PLACES, HASHES, STREAMS, ARRAYS, FUNCTIONS];
const TYPES: [&str; 7] = ["string", "list", "set", "zset", "hash", "stream", "array"];

pub struct Writes {
    pub dice: Dice,
    /// The time part of the latest stream ID.
    clock: usize,
    /// Half of the commands are of this family, so that its keys get far.
    favourite: &'static str,
    /// Where the places lie, and how far apart.
    region: (f64, f64, f64),
}

impl Writes {
    pub fn new(seed: u64) -> Self {
        let mut dice = Dice(seed);
        let region = dice.pick(&[(13.0, 52.0, 1.0), (-70.0, -33.0, 0.01), (0.0, 0.0, 84.0), (170.0, 74.0, 10.0)]);
        Self { dice, clock: 0, favourite: FAMILIES[seed as usize % FAMILIES.len()], region }
    }

    pub fn word(&mut self, kind: &str) -> String {
        let dice = &mut self.dice;
        let choices = match kind {
            "next" => {
                self.clock += 1;
                return format!("{}-{}", self.clock, dice.below(2));
            }
            "id" => return format!("{}-{}", (self.clock + 1).saturating_sub(dice.below(9)), dice.below(2)),
            "place" => {
                let (lon, lat, spread) = self.region;
                let mut near = |middle: f64| middle + spread * (dice.below(2_000_001) as f64 / 1e6 - 1.0);
                return format!("{:.6} {:.6}", near(lon), near(lat));
            }
            "random" => return dice.below(1_000_000).to_string(),
            "any" => return format!("{}{}", dice.pick(&TYPES), dice.below(3)),
            "sortable" => return format!("{}{}", dice.pick(&["list", "set", "zset"]), dice.below(3)),
            "stream" => "stream0 stream0 stream0 stream1",
            _ if kind == "hll" || TYPES.contains(&kind) => return format!("{kind}{}", dice.below(3)),
            "n" => "0 1 2 3 4 5 6 7 8 9",
            "k" => "0 1 2",
            "bit" => "0 1",
            "db" => "0 0 1 9",
            "i" => "-100 -3 -2 -1 -1 0 0 1 2 3 5 100",
            "huge" => "1 -1 127 128 -129 255 70000 9223372036854775807 -9223372036854775807",
            "far" => "4102444800 4102444801 4202444800",
            "m" => "a b c d 7 1",
            "g" => "g g h",
            "score" => "0 1 2 -2.5 0.1 0.7 1e300 inf -inf",
            "name" => "- + [a (a [c (c [7 (x [",
            "open" => "(  ",
            "rev" => "REV ",
            "~" => "= = ~",
            "if" => "NX XX GT LT",
            "nx" => "NX XX",
            "end" => "LEFT RIGHT",
            "side" => "BEFORE AFTER",
            "order" => "ASC DESC",
            "overflow" => "WRAP SAT FAIL",
            "field" => "u1 u8 i8 i5 u63 i64 i17",
            "bitop" => "AND OR XOR DIFF DIFF1 ANDOR ONE",
            "aggregate" => "SUM MIN MAX COUNT",
            "length" => "0 1 30 200 3000 20000",
            "unit" => "m km km mi ft",
            "store" => "STORE STOREDIST",
            "refs" => "KEEPREF DELREF ACKED",
            "nack" => "SILENT FAIL FATAL",
            "v" => {
                r#"x "" 0 -1 300 5000000000 007 "\x00\xff\r\n" aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa"#
            }
            _ => panic!("no such word: {kind}"),
        };
        dice.pick(&choices.split(' ').collect::<Vec<&str>>()).into()
    }

    pub fn next(&mut self) -> String {
        let family = match self.dice.below(200) {
            0 | 1 => RARE,
            2..100 => self.favourite,
            _ => self.dice.pick(&FAMILIES),
        };
        let mut line = String::new();
        for (at, part) in self.dice.pick(&family.lines().collect::<Vec<&str>>()).split(['{', '}']).enumerate() {
            line += &if at % 2 == 0 { part.into() } else { self.word(part) };
        }
        line
    }
}
