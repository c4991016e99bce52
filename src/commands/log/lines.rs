//! A command of a log as a line of text or of JSON.

use std::io::Write;

use super::bursts::Extent;
use crate::aof::LoggedCommand;
use crate::text::json_out::push_bytes;
use crate::text::names::misleads;
use crate::text::scalar::counted;
use crate::text::time;

/// Where output is shortened for people, this many bytes of a word and this many words of a command are shown.
const SHOWN_BYTES: usize = 120;
const SHOWN_WORDS: usize = 24;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum LineFormat {
    /// Long words and long commands are cut.
    Short,
    Text,
    Json,
}

pub(crate) struct LineWriter {
    form: LineFormat,
    /// The latest timestamp and its text, cached because many commands share it.
    time: Option<(i64, String)>,
}

/// Appends a word, quoted so that `redis-cli` would read it back.
fn push_word(line: &mut Vec<u8>, word: &[u8]) {
    if !word.is_empty() && word.iter().all(|byte| byte.is_ascii_graphic() && !b"\"'\\#".contains(byte)) {
        return line.extend_from_slice(word);
    }
    let hex = |line: &mut Vec<u8>, bytes: &[u8]| bytes.iter().for_each(|byte| drop(write!(line, "\\x{byte:02x}")));
    line.push(b'"');
    for chunk in word.utf8_chunks() {
        for c in chunk.valid().chars() {
            let bytes = &mut [0; 4];
            let bytes = c.encode_utf8(bytes).as_bytes();
            match c {
                '"' | '\\' | '\n' | '\r' | '\t' => line.extend(bytes[0].escape_ascii()),
                _ if c.is_control() || misleads(c) => hex(line, bytes),
                _ => line.extend_from_slice(bytes),
            }
        }
        hex(line, chunk.invalid());
    }
    line.push(b'"');
}

impl LineWriter {
    pub(crate) fn new(form: LineFormat) -> Self {
        Self { form, time: None }
    }

    fn time(&mut self, seconds: i64) -> &str {
        self.time.take_if(|(known, _)| *known != seconds);
        &self.time.get_or_insert_with(|| (seconds, time::format_seconds(seconds))).1
    }

    /// Appends a command's line, without its ending. With `is_sample`, the command stands for a whole burst, and its
    /// text is shortened.
    pub(crate) fn start(&mut self, line: &mut Vec<u8>, command: &LoggedCommand<'_>, is_sample: bool) {
        let (LoggedCommand { number, db, words, .. }, form) = (command, self.form);
        let time = command.time.map(|seconds| self.time(seconds));
        if form == LineFormat::Json {
            let time = time.map_or("null".into(), |time| format!("\"{time}\""));
            let _ = write!(line, r#"{{"n":{number},"time":{time},"db":{db},"command":"#);
            for (at, word) in words.iter().enumerate() {
                line.push(if at == 0 { b'[' } else { b',' });
                push_bytes(line, word);
            }
            return line.push(b']');
        }
        let _ = write!(line, "{number}  {}  db{db} ", time.unwrap_or("-"));
        let is_cut = form == LineFormat::Short || is_sample;
        let (most_words, most_bytes) = if is_cut { (SHOWN_WORDS, SHOWN_BYTES) } else { (usize::MAX, usize::MAX) };
        for word in words.iter().take(most_words) {
            line.push(b' ');
            push_word(line, &word[..word.len().min(most_bytes)]);
            if word.len() > most_bytes {
                line.extend_from_slice("…".as_bytes());
            }
        }
        if words.len() > most_words {
            line.extend_from_slice(" …".as_bytes());
        }
    }

    /// Appends the extent of a burst to the line of its first command.
    pub(crate) fn add_burst(&self, line: &mut Vec<u8>, first: u64, Extent { last, keys, others }: Extent) {
        let _ = match (self.form, others) {
            (LineFormat::Json, _) => {
                write!(line, r#","burst":{{"last":{last},"keys":{keys},"other_commands":{others}}}"#)
            }
            (_, 0) => write!(line, "  # {first}-{last} delete {}", counted(keys, "key")),
            _ => write!(
                line,
                "  # {first}-{last} delete {}, among {}",
                counted(keys, "key"),
                counted(others, "other command")
            ),
        };
    }

    pub(crate) fn end(&self, line: &mut Vec<u8>) {
        line.extend_from_slice(if self.form == LineFormat::Json { b"}\n" } else { b"\n" });
    }
}
