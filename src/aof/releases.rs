//! The first Redis and Valkey releases that know each logged command and option.
//!
//! A server refuses to start on a log with a command that it does not know. If it only lacks an option, it skips the command
//! silently. The tests compare this table with real servers from Redis 6.2 to 8.8 and Valkey 9.0 to 9.1; the entries for
//! other releases come from the makers' documentation.

use super::args::{Args, Keyword, keyword};
use super::families::opaque;
use crate::rdb::Format;
use crate::rdb::release::{Product, Release};

/// The major and minor version of the first release of each product that knows something, or `None` if no release does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct FirstReleases {
    redis: Option<(u32, u32)>,
    valkey: Option<(u32, u32)>,
}

/// Valkey was forked from Redis 7.2, and has everything that Redis had by then.
const fn redis(major: u32, minor: u32) -> FirstReleases {
    let is_before_fork = major < 7 || (major == 7 && minor <= 2);
    FirstReleases { redis: Some((major, minor)), valkey: if is_before_fork { Some((7, 2)) } else { None } }
}

const fn valkey(major: u32, minor: u32) -> FirstReleases {
    FirstReleases { redis: None, valkey: Some((major, minor)) }
}

/// Redis 2.6 is the oldest release that rdbfs knows.
const ALWAYS: FirstReleases = redis(2, 6);

impl FirstReleases {
    const fn or_valkey(self, major: u32, minor: u32) -> Self {
        Self { valkey: Some((major, minor)), ..self }
    }

    fn is_met_by(self, release: &Release) -> bool {
        let first = if release.product == Product::Redis { self.redis } else { self.valkey };
        first.is_some_and(|first| first <= release.line)
    }
}

/// Returns what a release does not know of a logged command, such as `HPEXPIREAT` or `XGROUP CREATE with ENTRIESREAD`.
///
/// It returns `None` for a command that rdbfs has never heard of. The same goes for the commands of modules that are loaded
/// separately, such as `JSON.SET`, unless the release cannot load modules at all.
pub fn lacks(release: &Release, words: &[&[u8]]) -> Option<String> {
    let mut lacked = None;
    each_feature(words, &mut |option, first| {
        if lacked.is_none() && !first.is_met_by(release) {
            let has_subcommand = matches!(&keyword(words[0])[..], b"XGROUP" | b"FUNCTION" | b"CLUSTER");
            let name =
                words.iter().take(1 + usize::from(has_subcommand)).map(|word| keyword(word).escape_ascii().to_string());
            let name = name.collect::<Vec<_>>().join(" ");
            lacked = Some(option.map_or(name.clone(), |option| format!("{name} with {option}")));
        }
    });
    lacked
}

/// A callback that gets the first releases of a command, with `None`, or of one of its options, with the option's name.
type Visitor<'a> = &'a mut dyn FnMut(Option<&'static str>, FirstReleases);

fn each_feature(words: &[&[u8]], visit: Visitor<'_>) {
    let Some((name, args)) = words.split_first() else { return };
    let name = keyword(name);
    visit(None, of_command(&name, args));
    each_option(&name, args, visit);
}

fn keyword_at(args: &[&[u8]], at: usize) -> Keyword {
    args.get(at).map(|word| keyword(word)).unwrap_or_default()
}

fn of_command(name: &[u8], args: &[&[u8]]) -> FirstReleases {
    match name {
        b"PFADD" | b"PFCOUNT" | b"PFMERGE" | b"PFDEBUG" | b"ZREMRANGEBYLEX" => redis(2, 8),
        b"RESTORE-ASKING" => redis(3, 0),
        b"BITFIELD" | b"GEOADD" | b"GEORADIUS" | b"GEORADIUSBYMEMBER" => redis(3, 2),
        b"SWAPDB" | b"UNLINK" => redis(4, 0),
        b"XGROUP" if &keyword_at(args, 0)[..] == b"CREATECONSUMER" => redis(6, 2),
        b"XACK" | b"XADD" | b"XCLAIM" | b"XDEL" | b"XGROUP" | b"XREADGROUP" | b"XSETID" | b"XTRIM" => redis(5, 0),
        b"ZPOPMAX" | b"ZPOPMIN" | b"BZPOPMAX" | b"BZPOPMIN" => redis(5, 0),
        b"COPY" | b"GETDEL" | b"GETEX" | b"LMOVE" | b"BLMOVE" | b"XAUTOCLAIM" => redis(6, 2),
        b"GEOSEARCHSTORE" | b"ZDIFFSTORE" | b"ZRANGESTORE" => redis(6, 2),
        b"FUNCTION" | b"FCALL" | b"SPUBLISH" | b"LMPOP" | b"BLMPOP" | b"ZMPOP" | b"BZMPOP" => redis(7, 0),
        b"HEXPIRE" | b"HEXPIREAT" | b"HPEXPIRE" | b"HPEXPIREAT" | b"HPERSIST" => redis(7, 4).or_valkey(9, 0),
        b"HGETEX" | b"HSETEX" => redis(8, 0).or_valkey(9, 0),
        b"HGETDEL" => redis(8, 0).or_valkey(9, 1),
        b"VADD" | b"VREM" | b"VSETATTR" => redis(8, 0),
        b"XACKDEL" | b"XDELEX" => redis(8, 2).or_valkey(9, 2),
        b"DELEX" | b"TRIMSLOTS" => redis(8, 4),
        b"MSETEX" => redis(8, 4).or_valkey(9, 1),
        b"XCFGSET" | b"XIDMPRECORD" => redis(8, 6),
        b"ARDEL" | b"ARDELRANGE" | b"ARINSERT" | b"ARMSET" | b"ARRING" | b"ARSEEK" | b"ARSET" => redis(8, 8),
        b"INCREX" | b"XNACK" => redis(8, 8),
        b"DELIFEQ" => valkey(9, 0),
        b"PHSET" => valkey(9, 2),
        b"CLUSTER" => match &keyword_at(args, 0)[..] {
            b"FLUSHSLOT" => valkey(9, 0),
            b"SYNCSLOTS" => redis(8, 4).or_valkey(9, 0),
            _ => redis(3, 0),
        },
        _ if name.contains(&b'.') && (opaque::is_of_known_module(name) || name.starts_with(b"FT.")) => redis(4, 0),
        _ => ALWAYS,
    }
}

/// An option's name, the number of values that follow it, and its first releases.
type Token = (&'static str, usize, FirstReleases);

const SET: &[Token] = &[
    ("PXAT", 1, redis(6, 2)),
    ("EXAT", 1, redis(6, 2)),
    ("NX", 0, ALWAYS),
    ("XX", 0, ALWAYS),
    ("EX", 1, ALWAYS),
    ("PX", 1, ALWAYS),
    ("KEEPTTL", 0, redis(6, 0)),
    ("GET", 0, redis(6, 2)),
    ("IFEQ", 1, redis(8, 4).or_valkey(8, 1)),
    ("IFNE", 1, redis(8, 4).or_valkey(9, 2)),
    ("IFDEQ", 1, redis(8, 4)),
    ("IFDNE", 1, redis(8, 4)),
];
const EXPIRE: &[Token] =
    &[("NX", 0, redis(7, 0)), ("XX", 0, redis(7, 0)), ("GT", 0, redis(7, 0)), ("LT", 0, redis(7, 0))];
const FLUSH: &[Token] = &[("ASYNC", 0, redis(4, 0)), ("SYNC", 0, redis(6, 2))];
const RESTORE: &[Token] =
    &[("REPLACE", 0, redis(3, 0)), ("ABSTTL", 0, redis(5, 0)), ("IDLETIME", 1, redis(5, 0)), ("FREQ", 1, redis(5, 0))];
const BITOP: &[Token] =
    &[("DIFF", 0, redis(8, 2)), ("DIFF1", 0, redis(8, 2)), ("ANDOR", 0, redis(8, 2)), ("ONE", 0, redis(8, 2))];
const HSETEX: &[Token] = &[
    ("NX", 0, valkey(9, 1)),
    ("XX", 0, valkey(9, 1)),
    ("FNX", 0, ALWAYS),
    ("FXX", 0, ALWAYS),
    ("KEEPTTL", 0, ALWAYS),
    ("EX", 1, ALWAYS),
    ("PX", 1, ALWAYS),
    ("EXAT", 1, ALWAYS),
    ("PXAT", 1, ALWAYS),
];
const ZADD: &[Token] = &[
    ("NX", 0, redis(3, 0)),
    ("XX", 0, redis(3, 0)),
    ("CH", 0, redis(3, 0)),
    ("INCR", 0, redis(3, 0)),
    ("GT", 0, redis(6, 2)),
    ("LT", 0, redis(6, 2)),
];
const GEOADD: &[Token] = &[("NX", 0, redis(6, 2)), ("XX", 0, redis(6, 2)), ("CH", 0, redis(6, 2))];
/// The options of `XADD` and `XTRIM`.
const TRIM: &[Token] = &[
    ("MAXLEN", 1, ALWAYS),
    ("MINID", 1, redis(6, 2)),
    ("LIMIT", 1, redis(6, 2)),
    ("NOMKSTREAM", 0, redis(6, 2)),
    ("KEEPREF", 0, redis(8, 2)),
    ("DELREF", 0, redis(8, 2)),
    ("ACKED", 0, redis(8, 2)),
    ("IDMP", 2, redis(8, 6)),
    ("IDMPAUTO", 1, redis(8, 6)),
];
const XGROUP: &[Token] = &[("MKSTREAM", 0, ALWAYS), ("ENTRIESREAD", 1, redis(7, 0))];
const XSETID: &[Token] = &[("ENTRIESADDED", 1, redis(7, 0)), ("MAXDELETEDID", 1, redis(7, 0))];
const XREADGROUP: &[Token] = &[
    ("GROUP", 2, ALWAYS),
    ("COUNT", 1, ALWAYS),
    ("BLOCK", 1, ALWAYS),
    ("NOACK", 0, ALWAYS),
    ("CLAIM", 1, redis(8, 4)),
];

/// Visits the options at the start of `args`. It stops at the first word that is none, so that data is never taken for one.
fn each_token(args: &[&[u8]], tokens: &[Token], visit: Visitor<'_>) {
    let mut args = Args(args);
    while let Some((name, values, first)) = tokens.iter().find(|(name, ..)| args.flag(name)) {
        visit(Some(name), *first);
        if matches!(*name, "MAXLEN" | "MINID") {
            let _ = args.flag("=") || args.flag("~");
        }
        args.0 = args.0.get(*values..).unwrap_or_default();
    }
}

fn each_option(name: &[u8], args: &[&[u8]], visit: Visitor<'_>) {
    let from = |at: usize| args.get(at..).unwrap_or_default();
    match name {
        b"SET" => {
            let (mut has_nx, mut has_get) = (false, false);
            each_token(from(2), SET, &mut |option, first| {
                (has_nx, has_get) = (has_nx || option == Some("NX"), has_get || option == Some("GET"));
                visit(option, first);
            });
            if has_nx && has_get {
                visit(Some("NX and GET"), redis(7, 0));
            }
        }
        b"EXPIRE" | b"EXPIREAT" | b"PEXPIRE" | b"PEXPIREAT" => each_token(from(2), EXPIRE, visit),
        b"FLUSHALL" | b"FLUSHDB" => each_token(args, FLUSH, visit),
        b"MOVE" => each_token(from(2), &[("REPLACE", 0, valkey(9, 2))], visit),
        b"RESTORE" | b"RESTORE-ASKING" => {
            visit_payload(from(2), visit);
            each_token(from(3), RESTORE, visit);
        }
        b"FUNCTION" if &keyword_at(args, 0)[..] == b"RESTORE" => visit_payload(from(1), visit),
        b"BITOP" => each_token(args.get(..1).unwrap_or_default(), BITOP, visit),
        b"LPOP" | b"RPOP" if args.len() > 1 => visit(Some("a count"), redis(6, 2)),
        b"SPOP" if args.len() > 1 => visit(Some("a count"), redis(3, 2)),
        b"LPUSHX" | b"RPUSHX" if args.len() > 2 => visit(Some("several elements"), redis(4, 0)),
        b"HSET" if args.len() > 3 => visit(Some("several fields"), redis(4, 0)),
        b"HSETEX" => {
            each_token(from(1), HSETEX, visit);
            visit_options_after_fields(from(1), 2, visit);
        }
        b"HEXPIRE" | b"HEXPIREAT" | b"HPEXPIRE" | b"HPEXPIREAT" => {
            let mut first_condition = None;
            each_token(from(2), EXPIRE, &mut |condition, _| {
                if *first_condition.get_or_insert(condition) != condition {
                    visit(Some("several conditions"), valkey(9, 0));
                }
            });
            visit_options_after_fields(from(1), 1, visit);
        }
        b"ZADD" => each_token(from(1), ZADD, visit),
        b"ZUNIONSTORE" | b"ZINTERSTORE" => {
            let mut options = Args(from(1));
            if options.counted(1).is_ok() && options.0.iter().any(|word| &keyword(word)[..] == b"COUNT") {
                visit(Some("AGGREGATE COUNT"), redis(8, 8));
            }
        }
        b"GEOADD" => each_token(from(1), GEOADD, visit),
        b"GEORADIUS" | b"GEORADIUSBYMEMBER" => {
            each_geo_option(from(if name == b"GEORADIUS" { 4 } else { 3 }), false, visit)
        }
        b"GEOSEARCHSTORE" => each_geo_option(from(2), true, visit),
        b"XADD" | b"XTRIM" => each_token(from(1), TRIM, visit),
        b"XGROUP" => each_token(from(4), XGROUP, visit),
        b"XSETID" => each_token(from(2), XSETID, visit),
        b"XREADGROUP" => each_token(args, XREADGROUP, visit),
        _ => {}
    }
}

/// Newer releases of Redis accept options after the `FIELDS` of a hash command, in which each field has `width` words.
fn visit_options_after_fields(args: &[&[u8]], width: usize, visit: Visitor<'_>) {
    let mut args = Args(args);
    while !args.flag("FIELDS") && args.word().is_ok() {}
    if args.counted(width).is_ok() && !args.is_empty() {
        visit(Some("an option after the fields"), redis(8, 4));
    }
}

/// Visits the unit and the options of a geo search. `has_target` says that `STOREDIST` is not followed by a key.
fn each_geo_option(args: &[&[u8]], has_target: bool, visit: Visitor<'_>) {
    let mut args = Args(args);
    while let Ok(word) = args.word() {
        match &keyword(word)[..] {
            b"STOREDIST" if has_target => {}
            b"STORE" | b"STOREDIST" | b"FROMMEMBER" => drop(args.word()),
            b"ANY" => visit(Some("ANY"), redis(6, 2)),
            b"BYPOLYGON" => visit(Some("BYPOLYGON"), valkey(9, 0)),
            unit @ (b"M" | b"KM" | b"FT" | b"MI") if word[..unit.len()].iter().any(u8::is_ascii_uppercase) => {
                visit(Some("a unit in upper case"), redis(7, 0));
            }
            _ => {}
        }
    }
}

/// A `DUMP` payload ends in its format version and a checksum, and a server refuses a version that it does not load.
fn visit_payload(args: &[&[u8]], visit: Visitor<'_>) {
    let Some([low, high, ..]) = args.first().and_then(|payload| payload.last_chunk::<10>()) else { return };
    let format = Format::of_version(u16::from_le_bytes([*low, *high]));
    let first =
        |product| Release::of_product(product).find(|release| release.loads_header(format)).map(|release| release.line);
    let first = FirstReleases { redis: first(Product::Redis), valkey: first(Product::Valkey) };
    visit(Some("a payload in a format that it does not load"), first);
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rdb::server::Server;

    fn words(line: &str) -> Vec<&[u8]> {
        line.split(' ').map(str::as_bytes).collect()
    }

    #[test]
    fn a_release_lacks_later_commands_and_options() {
        for (release, line, lacked) in [
            ("redis-7.2", "hpexpireat h 1 FIELDS 1 a", Some("HPEXPIREAT")),
            ("valkey-8.1", "HPEXPIREAT h 1 FIELDS 1 a", Some("HPEXPIREAT")),
            ("redis-6.0", "SET k v NX PXAT 1", Some("SET with PXAT")),
            ("redis-6.0", "SET PXAT PXAT", None),
            ("redis-6.2", "XGROUP create s g 0 MKSTREAM ENTRIESREAD 1", Some("XGROUP CREATE with ENTRIESREAD")),
            ("redis-6.2", "FUNCTION FLUSH", Some("FUNCTION FLUSH")),
            ("redis-5.0", "XADD s MAXLEN = 1 1-1 MINID 1", None),
            ("redis-6.2", "XADD s MAXLEN = 1 ACKED 1-1 a 1", Some("XADD with ACKED")),
            ("valkey-9.1", "VADD v VALUES 1 1 a", Some("VADD")),
            ("redis-3.2", "JSON.SET k $ 1", Some("JSON.SET")),
            ("valkey-9.1", "JSON.SET k $ 1", None),
            ("redis-2.6", "XGROUP", Some("XGROUP")),
        ] {
            let release = release.parse::<Server>().unwrap().release;
            assert_eq!(lacks(release, &words(line)).as_deref(), lacked, "{release}: {line}");
        }
    }
}
