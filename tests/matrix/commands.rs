//! Random commands. A server refuses many of them, which is as good as any other outcome.

use crate::support::Dice;

/// Each `{x}` is filled in by [`word`]. Streams come up most often, as they have the most states.
const STREAM_COMMANDS: [&str; 27] = [
    "XADD {s} {next} f {v}",
    "XADD {s} {next} f {v}",
    "XADD {s} {next} f {v}",
    "XADD {s} {next} {m} {v} {m} {v}",
    "XADD {s} MAXLEN {~} {n} {next} f {v}",
    "XADD {s} {id} f {v}",
    "XDEL {s} {id}",
    "XDEL {s} {id} {id} {id}",
    "XTRIM {s} MAXLEN {~} {n}",
    "XTRIM {s} MINID {~} {id}",
    "XGROUP CREATE {s} {g} {id} MKSTREAM",
    "XGROUP CREATE {s} {g} 0 MKSTREAM",
    "XGROUP SETID {s} {g} {id} ENTRIESREAD {n}",
    "XGROUP CREATECONSUMER {s} {g} {m}",
    "XGROUP DELCONSUMER {s} {g} {m}",
    "XREADGROUP GROUP {g} {m} COUNT {n} STREAMS {s} >",
    "XREADGROUP GROUP {g} {m} COUNT {n} STREAMS {s} >",
    "XACK {s} {g} {id}",
    "XCLAIM {s} {g} {m} 0 {id} {id}",
    "XCLAIM {s} {g} {m} 0 {id} FORCE JUSTID RETRYCOUNT {n} LASTID {id}",
    "XAUTOCLAIM {s} {g} {m} 0 {id} COUNT {n}",
    "XSETID {s} {id}",
    "XSETID {s} {id} ENTRIESADDED {n} MAXDELETEDID {id}",
    "XNACK {s} {g} FAIL IDS 1 {id}",
    "XDELEX {s} DELREF IDS 1 {id}",
    "XACKDEL {s} {g} ACKED IDS 1 {id}",
    "XADD {s} IDMP {m} {v} * f {v}",
];

const OTHER_COMMANDS: [&str; 25] = [
    "SET string{k} {v}",
    "PEXPIREAT string{k} 4102444800000",
    "PFADD counter {v}",
    "RPUSH list{k} {v} {v} {v}",
    "LREM list{k} 1 {v}",
    "LPOP list{k}",
    "SADD set{k} {v} {v}",
    "SADD numbers {n} -{n}00000",
    "SREM set{k} {v}",
    "ZADD zset{k} {score} {v} {score} {m}",
    "ZREM zset{k} {m}",
    "HSET hash{k} {m} {v} {v} {v}",
    "HSET hash{k} {m} {v}",
    "HDEL hash{k} {m}",
    "HPEXPIREAT hash{k} 410244480000{k} FIELDS 1 {m}",
    "HPERSIST hash{k} FIELDS 1 {m}",
    "ARSET array {n}{n} {v}",
    "ARINSERT array {score}",
    "ARDEL array {n}",
    "VADD vectors VALUES 2 {n} 1 {m}",
    "VREM vectors {m}",
    "VSETATTR vectors {m} []",
    "MOVE list{k} {k}",
    "SCRIPT LOAD \"return {n}\"",
    "FUNCTION LOAD REPLACE \"#!lua name=l{k}\\n{api}.register_function('f{n}', function() return {n} end)\"",
];

pub struct Commands {
    pub dice: Dice,
    /// The time part of the latest stream ID.
    clock: usize,
    stream_share: usize,
}

impl Commands {
    pub fn new(seed: u64) -> Self {
        let mut dice = Dice(seed);
        Self { stream_share: dice.pick(&[30, 70, 100]), dice, clock: 0 }
    }

    fn word(&mut self, kind: &str) -> String {
        let dice = &mut self.dice;
        match kind {
            "next" => {
                self.clock += 1;
                format!("{}-{}", self.clock, dice.below(2))
            }
            "id" => format!("{}-{}", (self.clock + 1).saturating_sub(dice.below(7)), dice.below(2)),
            "n" => dice.below(9).to_string(),
            "k" => dice.below(2).to_string(),
            "s" => dice.pick(&["s", "s", "s", "t"]).into(),
            "g" => dice.pick(&["g", "h"]).into(),
            "m" => dice.pick(&["a", "b", "c", "7"]).into(),
            "~" => dice.pick(&["=", "=", "~"]).into(),
            "api" => dice.pick(&["redis", "server"]).into(),
            "score" => dice.pick(&["0", "1", "-2.5", "1e300", "inf", "-inf"]).into(),
            _ => dice
                .pick(&["x", "\"\"", "0", "-1", "300", "70000", "5000000000", "007", "aaaaaaaaaaaaaaaaaaaaaaaa"])
                .into(),
        }
    }

    pub fn next(&mut self) -> String {
        let choices = if self.dice.below(100) < self.stream_share { &STREAM_COMMANDS[..] } else { &OTHER_COMMANDS };
        let mut line = String::new();
        for (at, part) in self.dice.pick(choices).split(['{', '}']).enumerate() {
            line += &if at % 2 == 0 { part.into() } else { self.word(part) };
        }
        line
    }
}
