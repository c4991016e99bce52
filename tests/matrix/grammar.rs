//! Random commands that follow a server's own `COMMAND DOCS`, so that the tests reach options that nobody has listed.

use std::collections::BTreeSet;

use crate::support::Dice;
use crate::support::server::{Reply, Server};

/// `MIGRATE` connects to another server. The others need a cluster, or belong to a module.
const LEFT_OUT: [&str; 6] = ["migrate", "trimslots", "cluster", "vadd", "vrem", "vsetattr"];

/// The keys that each case gets copies of. A server passes over the lines that it does not know.
const TEMPLATES: &str = r#"SET string0 10
SET string1 a PXAT 4102444800000
PFADD hyperloglog0 a b c
PFADD hyperloglog1 c d
RPUSH list0 3 1 2 1
RPUSH list1 a b a 1 c
RPUSH list2 0x10 " 2" "" "3\x00x" 1e1 -inf
SADD set0 1 2 3
SADD set1 a b 1
ZADD sorted-set0 -1 1 0 2 0.5 a 1 3 16 b
ZADD sorted-set1 -inf c 0 b 2 a inf 1
ZADD names 0 "" 0 1 0 a 0 b 0 c
GEOADD geo0 13 52 a 13.1 52.2 b 14 51 c 1 2 1
GEOADD geo1 13.01 52 a 12 52.5 b 2 1 1
HSET hash0 a 1 b 2 1 x
HSET hash1 a 1 b 2 c 3
HPEXPIREAT hash1 4102444800000 FIELDS 2 a b
XADD stream0 1-0 a 1
XGROUP CREATE stream0 g 0
XADD stream1 1-0 a 1
XADD stream1 2-0 a 2
XADD stream1 2-1 b 3
XADD stream1 3-0 a 4
XADD stream1 4-0 a 5
XGROUP CREATE stream1 g 0
XREADGROUP GROUP g a COUNT 4 STREAMS stream1 >
XACK stream1 g 1-0
XDEL stream1 2-1
ARINSERT array0 a b c d
ARMSET array1 1 a 2 b 70000 c
PEXPIREAT list1 4102444800000
PEXPIREAT set1 4102444800000
PEXPIREAT sorted-set1 4102444800000
MSET w1 5 w2 0x2 w3 " 3" wa -1 wb 1e1 "w1\x00" 7 "w2\x00x" 8 "w3\x00->a" 9
HSET h1 a 3 "a\x00" 4 "\x00" 5
HSET h2 a 2
HSET h3 a 1"#;

const TYPES: [&str; 9] = ["string", "hyperloglog", "list", "set", "sorted-set", "geo", "hash", "stream", "array"];

// In these lists, `|` separates the choices. No integer is of a size that makes a server allocate hundreds of megabytes.
const ODD_INTEGERS: &str = "0|-1|-2|-0|+1|01| 1|1 |1\0|1.0||100|70000|4294967297|9223372036854775807|-9223372036854775807|\
    -9223372036854775808|9223372036854775808|18446744073709551614|18446744073709551615";
const ODD_DOUBLES: &str = "|-0|+1|01|.5|5.|1e1|1E+1| 1|\t1|1 |1\0x|\0|0x10|-0X.8p1|0x1.00000000000008000001p0|0x1p-1074|inf|\
    +inf|-INF|infinity|1e400|-1e400|1e-400|4e-324|1e308|nan|9007199254740993";
const ODD_IDS: &str = "0|0-0|-|+|$|$\0|*|>|2|5-*|+2|02-00| 2|2- 1|2-+1|2-0\0x|2--0| -1|-\0|+\0|(2|18446744073709551615|\
    18446744073709551615-18446744073709551615";
const ODD_PATTERNS: &str = "#\0|#\0*|#x|\0*|w\0*|w*\0|w*\0x|w*\0->a|h*->|h*->\0|h*->a\0|h*->a->b|h->a*|w**|";
/// None of these is a few seconds away, or a key could expire while the test compares it.
const ODD_TIMES: &str = "0|-1|+4102444800|04102444800|70368744177663|70368744177664|281474976710655|9223372036854775|\
    9223372036854775807|-9223372036854775808";

fn field(map: &Reply, name: &str) -> Option<Reply> {
    let Reply::List(items) = map else { return None };
    items.chunks(2).find(|pair| pair[0].text() == name).map(|pair| pair[1].clone())
}

fn has_flag(flags: &Reply, flag: &str) -> bool {
    flags.clone().list().iter().any(|it| it.text() == flag)
}

struct Argument {
    name: String,
    kind: String,
    token: Option<String>,
    is_optional: bool,
    repeats: bool,
    repeats_token: bool,
    parts: Vec<Argument>,
}

impl Argument {
    fn all_in(docs: &Reply) -> Vec<Self> {
        field(docs, "arguments").map_or(Vec::new(), Reply::list).iter().map(Self::from_docs).collect()
    }

    fn from_docs(docs: &Reply) -> Self {
        let text = |name| field(docs, name).map(|value| value.text());
        let is = |flag| field(docs, "flags").is_some_and(|flags| has_flag(&flags, flag));
        Self {
            name: text("name").unwrap().to_lowercase().replace('_', "-"),
            kind: text("type").unwrap(),
            token: text("token"),
            is_optional: is("optional"),
            repeats: is("multiple"),
            repeats_token: is("multiple_token"),
            parts: Self::all_in(docs),
        }
    }

    fn with_descendants(&self) -> Vec<&Self> {
        [self].into_iter().chain(self.parts.iter().flat_map(Self::with_descendants)).collect()
    }
}

/// The documented syntax of one command or subcommand.
pub struct Syntax {
    /// In lower case, such as `set` or `xgroup create`.
    pub name: String,
    /// The major and minor version that introduced it.
    pub since: (u32, u32),
    group: String,
    blocks: bool,
    arguments: Vec<Argument>,
}

impl Syntax {
    /// Returns every command of the server that can change data, sorted by name.
    pub fn of_writes(server: &mut Server) -> Vec<Self> {
        let mut all = Vec::new();
        for command in server.ask("COMMAND").list().into_iter().map(Reply::list) {
            let subcommands = command[9].clone().list().into_iter().map(Reply::list);
            for info in subcommands.chain([command]) {
                let name = info[0].text();
                if has_flag(&info[2], "write") || name == "pfcount" {
                    let docs = server.ask(&format!("COMMAND DOCS {name}")).list().remove(1);
                    let since = field(&docs, "since").unwrap().text();
                    let mut numbers = since.split('.').map(|number| number.parse().unwrap());
                    all.push(Self {
                        name: name.to_lowercase().replace('|', " "),
                        since: (numbers.next().unwrap(), numbers.next().unwrap()),
                        group: field(&docs, "group").unwrap().text(),
                        blocks: has_flag(&info[2], "blocking"),
                        arguments: Argument::all_in(&docs),
                    });
                }
            }
        }
        all.sort_by(|a, b| a.name.cmp(&b.name));
        all
    }

    pub fn can_be_sent(&self) -> bool {
        !LEFT_OUT.contains(&self.name.split(' ').next().unwrap())
    }

    pub fn changes_whole_dbs(&self) -> bool {
        self.group == "server" && !self.name.starts_with("restore")
    }

    fn all_arguments(&self) -> impl Iterator<Item = &Argument> {
        self.arguments.iter().flat_map(Argument::with_descendants)
    }

    /// The number of arguments and branches, as a measure of how many cases the command deserves.
    pub fn size(&self) -> usize {
        self.all_arguments().count() + 1
    }

    pub fn tokens(&self) -> BTreeSet<String> {
        self.all_arguments().filter_map(|argument| argument.token.clone()).collect()
    }
}

/// The `DUMP` and `FUNCTION DUMP` payloads that cases restore.
pub struct Payloads {
    value: Vec<u8>,
    functions: Vec<u8>,
}

const LIBRARY: &str = "#!lua name=library\nredis.register_function('f', function() return 1 end)";

/// Creates the templates and the function library, unless they are there already.
pub fn create_templates(server: &mut Server) -> Payloads {
    if server.ask("EXISTS list1") == Reply::Integer(0) {
        TEMPLATES.lines().for_each(|line| drop(server.ask(line)));
    }
    server.call(&[b"FUNCTION", b"LOAD", LIBRARY.as_bytes()]);
    let functions = if let Reply::Bytes(payload) = server.ask("FUNCTION DUMP") { payload } else { Vec::new() };
    Payloads { value: server.ask("DUMP list1").bytes(), functions }
}

/// One command with keys of its own, whose names start with the case's number and a colon.
pub struct Case {
    pub words: Vec<Vec<u8>>,
    /// Each key with the template that it starts as a copy of.
    keys: Vec<(String, String)>,
    blocks: bool,
    /// For a `FUNCTION` command, whether the library is loaded beforehand.
    has_library: Option<bool>,
}

impl Case {
    /// Creates the keys and sends the command. If the server refuses it, the keys are deleted again.
    pub fn send(&self, server: &mut Server) -> Reply {
        for (key, template) in &self.keys {
            server.ask(&format!("COPY {template} {key}"));
        }
        match self.has_library {
            Some(true) => drop(server.call(&[b"FUNCTION", b"LOAD", LIBRARY.as_bytes()])),
            Some(false) => drop(server.ask("FUNCTION FLUSH")),
            None => {}
        }
        // Inside a transaction, a blocking command returns at once.
        if self.blocks {
            server.run("MULTI");
        }
        let mut reply = server.try_call(&self.slices()).unwrap_or_else(|_| panic!("the server has crashed on {self}"));
        if self.blocks {
            reply = match (server.ask("EXEC"), reply) {
                (Reply::List(mut replies), _) => replies.remove(0),
                (_, refusal) => refusal,
            };
        }
        if matches!(reply, Reply::Error(_)) {
            self.keys.iter().for_each(|(key, _)| drop(server.ask(&format!("DEL {key}"))));
        }
        reply
    }

    pub fn uses_template(&self, name: &str) -> bool {
        self.keys.iter().any(|(_, template)| template == name)
    }

    pub fn slices(&self) -> Vec<&[u8]> {
        self.words.iter().map(Vec::as_slice).collect()
    }

    pub fn has(&self, token: &str) -> bool {
        self.words
            .iter()
            .any(|word| word.split(|byte| *byte == 0).next().unwrap().eq_ignore_ascii_case(token.as_bytes()))
    }
}

impl std::fmt::Display for Case {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.words.iter().try_for_each(|word| write!(f, "\"{}\" ", word.escape_ascii()))?;
        write!(f, "on {:?}", self.keys.iter().map(|(_, template)| template).collect::<Vec<_>>())
    }
}

/// The ways in which a case may depart from the documented syntax. Servers accept many of these commands.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Oddity {
    None,
    /// Numbers, IDs and patterns have unusual values or spellings.
    Values,
    /// Options are repeated, reordered or combined with their alternatives.
    Options,
    /// Keywords are in lower case, or are followed by a zero byte, at which C's string functions stop.
    Keywords,
}

pub struct Generator<'a> {
    dice: &'a mut Dice,
    syntax: &'a Syntax,
    payloads: &'a Payloads,
    oddity: Oddity,
    number: usize,
    /// Every argument that repeats does so this often, so counts such as `numkeys` are right.
    repetitions: usize,
    is_by_name: bool,
    case: Case,
}

impl<'a> Generator<'a> {
    pub fn case(dice: &'a mut Dice, syntax: &'a Syntax, payloads: &'a Payloads, oddity: Oddity, number: usize) -> Case {
        let words = syntax.name.split(' ').map(Vec::from).collect();
        let has_library = (syntax.group == "scripting").then(|| dice.below(2) == 0);
        let case = Case { words, keys: Vec::new(), blocks: syntax.blocks, has_library };
        let is_by_name = syntax.name.ends_with("bylex") || (syntax.name == "zrangestore" && dice.below(3) == 0);
        let mut generator =
            Self { repetitions: 1 + dice.below(3), dice, syntax, payloads, oddity, number, is_by_name, case };
        generator.sequence(&syntax.arguments);
        generator.case
    }

    fn is_odd(&mut self, oddity: Oddity, one_in: usize) -> bool {
        self.oddity == oddity && self.dice.below(one_in) == 0
    }

    fn pick(&mut self, choices: &str) -> String {
        self.dice.pick(&choices.split('|').collect::<Vec<_>>()).into()
    }

    fn sequence(&mut self, arguments: &[Argument]) {
        let mut chosen: Vec<&Argument> =
            arguments.iter().filter(|it| !it.is_optional || self.dice.below(2) == 0).collect();
        let is_option = |argument: &Argument| argument.is_optional || argument.token.is_some();
        let options: Vec<usize> = (0..chosen.len()).filter(|at| is_option(chosen[*at])).collect();
        if !options.is_empty() && self.oddity == Oddity::Options {
            let (first, second) = (self.dice.pick(&options), self.dice.pick(&options));
            match self.dice.below(2) {
                0 => chosen.swap(first, second),
                _ => chosen.insert(first, chosen[second]),
            }
        }
        chosen.into_iter().for_each(|argument| self.argument(argument));
    }

    fn argument(&mut self, argument: &Argument) {
        for repetition in 0..if argument.repeats { self.repetitions } else { 1 } {
            if let Some(token) = argument.token.as_ref().filter(|_| repetition == 0 || argument.repeats_token) {
                let is_odd = self.is_odd(Oddity::Keywords, 2);
                let word = if is_odd { token.to_lowercase() + &self.pick("|\0|\0x") } else { token.clone() };
                self.case.words.push(word.into());
            }
            match &*argument.kind {
                "pure-token" => {}
                "block" => self.sequence(&argument.parts),
                "oneof" => {
                    for _ in 0..1 + usize::from(self.is_odd(Oddity::Options, 3)) {
                        let branch = self.dice.below(argument.parts.len());
                        self.argument(&argument.parts[branch]);
                    }
                }
                _ => {
                    let word = match &*argument.name {
                        _ if argument.kind == "key" => self.key().into(),
                        "serialized-value" if self.syntax.group == "scripting" => self.payloads.functions.clone(),
                        "serialized-value" => self.payloads.value.clone(),
                        _ => self.value(argument).into(),
                    };
                    self.case.words.push(word);
                }
            }
        }
    }

    fn key(&mut self) -> String {
        if let Some((first, _)) = self.case.keys.first().filter(|_| self.dice.below(8) == 0) {
            return first.clone();
        }
        let kind = match &*self.syntax.group {
            _ if self.syntax.name == "sort" => self.dice.pick(&["list", "list", "set", "sorted-set"]),
            "bitmap" => "string",
            // On a key of another type, this command crashes Valkey 9.0.
            _ if self.syntax.name == "hpersist" => "hash",
            group if TYPES.contains(&group) && self.dice.below(16) > 0 => group,
            _ => self.dice.pick(&TYPES),
        };
        let template = match self.dice.below(6) {
            0 => "missing".into(),
            _ if self.is_by_name => "names".into(),
            _ => format!("{kind}{}", self.dice.below(if kind == "list" { 3 } else { 2 })),
        };
        let key = format!("{}:{}", self.number, self.case.keys.len());
        self.case.keys.push((key.clone(), template));
        key
    }

    fn value(&mut self, argument: &Argument) -> String {
        let (name, command) = (&*argument.name, &*self.syntax.name);
        let is_bound = matches!(name, "min" | "max");
        let (usual, odd) = match name {
            _ if name.starts_with("num") => return self.repetitions.to_string(),
            _ if name.ends_with("seconds") || name == "ttl" => {
                let is_absolute_ms = name == "unix-time-milliseconds";
                (
                    if is_absolute_ms { "4102444800000|4102444800001|4000000000000" } else { "4102444800|2000000000" },
                    ODD_TIMES,
                )
            }
            _ if argument.kind == "pattern" => ("#|w*|h*->a|nosort", ODD_PATTERNS),
            _ if name.ends_with("digest") => ("e6c632b61e964e1f|0123456789abcdef", "E6C632B61E964E1F|0|"),
            "min" if self.is_by_name => ("-|[a|(a", "+|[|(|-\0|+\0x|[a\0"),
            "max" if self.is_by_name => ("+|[b|(c", "-|[|(|+\0|-\0x|(b\0"),
            "min" => ("0|-1|1", ODD_DOUBLES),
            "max" => ("0|1|2", ODD_DOUBLES),
            "id" if command == "xreadgroup" => (">|>|>|0", ODD_IDS),
            "id" if command == "xadd" => ("9-1", ODD_IDS),
            "last-id" => ("4-0|9-1", ODD_IDS),
            "id" | "lastid" | "stream-id" | "max-deleted-id" => ("1-0|2-0|2-1|3-0|4-0", ODD_IDS),
            "start" if command == "xautoclaim" => ("0|2-1", ODD_IDS),
            "threshold" => ("1|2|3", if self.dice.below(2) == 0 { ODD_IDS } else { ODD_INTEGERS }),
            "min-idle-time" => ("0", ODD_INTEGERS),
            "entries-added" => ("4|9", ODD_INTEGERS),
            "idmp-duration" => ("1000|86400", "0|+1000|86401"),
            "group" | "groupname" => (if command == "xgroup create" { "h" } else { "g" }, "|g\0"),
            "encoding" => ("u8|i5|i64|u63", "I8|U8|u08|u+8|u8\0x|u64|i0"),
            "offset" if command == "bitfield" => ("0|3|#1", "#0|#01|#+1|#-0|#1\0|1\0|+1|70000"),
            // An offset near 2^63 crashes Redis 6.2.
            "offset" if command == "setrange" => ("0|1|3", "-1|-0|+1|01|70000|4294967297"),
            "value" if command == "setbit" => ("0|1", ODD_INTEGERS),
            "subcommand" => ("TODENSE|GETREG", "todense\0|DECODE|ENCODING"),
            "function-code" => (LIBRARY, ""),
            "library-name" => ("library", "LIBRARY|library\0"),
            "longitude" => ("13|12.5|14.5|11", ODD_DOUBLES),
            "latitude" => ("52|50.5|53", ODD_DOUBLES),
            "radius" | "width" | "height" => ("30|300|30000", ODD_DOUBLES),
            "lowerbound" => ("0|12", ODD_INTEGERS),
            "upperbound" => ("12|100", ODD_INTEGERS),
            _ if argument.kind == "double" || name == "weight" || command == "zincrby" && name == "increment" => {
                ("1|2|0.5", ODD_DOUBLES)
            }
            _ if argument.kind == "integer" => ("0|1|1|2|3", ODD_INTEGERS),
            _ => ("a|a|b|1|10", "|a\0|-0|NX|FIELDS|MAXLEN|*"),
        };
        let choices = if self.is_odd(Oddity::Values, 3) { odd } else { usual };
        let is_exclusive = is_bound && !self.is_by_name && self.is_odd(Oddity::Values, 3);
        format!("{}{}", if is_exclusive { "(" } else { "" }, self.pick(choices))
    }
}
