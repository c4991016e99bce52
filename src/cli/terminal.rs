//! Messages, standard output and progress bars.

use std::fmt::Display;
use std::fs::File;
use std::io::{self, BufWriter, IsTerminal, Write};
use std::os::fd::AsFd;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{RecvTimeoutError, Sender, channel};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};

use crate::failure::Result;
use crate::source::input::Input;
use crate::source::remote::upload;
use crate::sys::filesystem::is_object_url;
use crate::tally::{Examples, Tally};
use crate::text::names::{misleads, printable};

/// Work that ends sooner than this shows no progress bar.
const PATIENCE: Duration = Duration::from_millis(300);
const STEPS: u64 = 10_000;

/// Prints a line on standard error.
pub(crate) fn tell(message: impl Display) {
    let _ = writeln!(io::stderr(), "rdbfs: {}", printable(&message.to_string()));
}

/// Prints each finding on standard error, with its examples below it.
pub(crate) fn show<F: Ord + Display>(tally: &Tally<F>) {
    for (finding, examples) in tally.iter() {
        for line in tally_lines(finding, examples) {
            tell(line);
        }
    }
}

/// Like [`show`], but marks each finding as a warning.
pub(crate) fn warn_of_all<F: Ord + Display>(tally: &Tally<F>) {
    for (finding, examples) in tally.iter() {
        for line in tally_lines(&format!("warning: {finding}"), examples) {
            tell(line);
        }
    }
}

pub(crate) fn tally_lines(finding: &impl Display, Examples { count, first }: &Examples) -> Vec<String> {
    if first.is_empty() && *count == 1 {
        return vec![finding.to_string()];
    }
    let mut lines = vec![format!("{finding} ({count})")];
    lines.extend(first.iter().map(|example| format!("  {}", printable(example))));
    if !first.is_empty() && *count > first.len() as u64 {
        lines.push(format!("  and {} more", count - first.len() as u64));
    }
    lines
}

/// Prints a line on standard output.
pub(crate) fn say(message: impl Display) -> Result<()> {
    Ok(writeln!(io::stdout(), "{}", printable(&message.to_string()))?)
}

/// Standard output without line buffering. Its errors say that writing the output failed.
pub(crate) struct Stdout {
    file: File,
    /// On a terminal, this escapes the characters in names that could mislead. A pipe gets the exact bytes.
    escaper: Option<Escaper>,
}

/// Escapes misleading non-ASCII characters, in a form that both JSON and bash can read.
#[derive(Default)]
struct Escaper {
    /// The first bytes of a character whose remaining bytes come in the next write.
    carried: Vec<u8>,
}

impl Escaper {
    fn escape(&mut self, bytes: &[u8]) -> Vec<u8> {
        let whole = [&std::mem::take(&mut self.carried), bytes].concat();
        let mut shown = Vec::new();
        let mut chunks = whole.utf8_chunks().peekable();
        while let Some(chunk) = chunks.next() {
            for c in chunk.valid().chars() {
                if misleads(c) && !c.is_ascii() {
                    shown.extend_from_slice(format!("\\u{:04x}", u32::from(c)).as_bytes());
                } else {
                    shown.extend_from_slice(c.encode_utf8(&mut [0; 4]).as_bytes());
                }
            }
            let place = if chunks.peek().is_some() { &mut shown } else { &mut self.carried };
            place.extend_from_slice(chunk.invalid());
        }
        shown
    }
}

/// Opens standard output. Pass false for `has_names` if the output must stay exact even on a terminal.
pub(crate) fn stdout(has_names: bool) -> io::Result<BufWriter<Stdout>> {
    let file = File::from(io::stdout().as_fd().try_clone_to_owned()?);
    let is_terminal = file.is_terminal();
    let escaper = (has_names && is_terminal).then(Escaper::default);
    Ok(BufWriter::with_capacity(if is_terminal { 4 << 10 } else { 128 << 10 }, Stdout { file, escaper }))
}

fn output_error(error: io::Error) -> io::Error {
    io::Error::new(error.kind(), format!("cannot write the output: {error}"))
}

impl Write for Stdout {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let Some(escaper) = &mut self.escaper else { return self.file.write(bytes).map_err(output_error) };
        self.file.write_all(&escaper.escape(bytes)).map_err(output_error)?;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        let Some(escaper) = &mut self.escaper else { return Ok(()) };
        self.file.write_all(&std::mem::take(&mut escaper.carried)).map_err(output_error)
    }
}

/// A bar on standard error that appears only on a terminal, and only once the work has taken a while.
pub(crate) struct Bar {
    label: &'static str,
    started: Instant,
    bar: Option<ProgressBar>,
}

impl Bar {
    pub(crate) fn new(label: &'static str) -> Self {
        Self { label, started: Instant::now(), bar: None }
    }

    fn shown(&mut self, template: &str) -> Option<&ProgressBar> {
        if self.bar.is_none() && self.started.elapsed() > PATIENCE && io::stderr().is_terminal() {
            self.bar = Some(
                ProgressBar::new(STEPS)
                    .with_style(ProgressStyle::with_template(template).ok()?)
                    .with_message(self.label),
            );
        }
        self.bar.as_ref()
    }

    pub(crate) fn set(&mut self, fraction: f64) {
        if let Some(bar) = self.shown("{msg} {wide_bar} {percent:>3}%") {
            bar.set_position((fraction * STEPS as f64) as u64);
        }
    }

    /// Shows a fraction, or with `None` makes way for other output.
    pub(crate) fn follow(&mut self, fraction: Option<f64>) {
        match fraction {
            Some(fraction) => self.set(fraction),
            None => self.clear(),
        }
    }

    /// Shows a count of bytes, for work whose total size is not known.
    fn set_bytes(&mut self, bytes: u64) {
        if let Some(bar) = self.shown("{msg} {bytes}") {
            bar.set_position(bytes);
        }
    }

    pub(crate) fn clear(&mut self) {
        if let Some(bar) = self.bar.take() {
            bar.finish_and_clear();
        }
    }
}

impl Drop for Bar {
    fn drop(&mut self) {
        self.clear();
    }
}

/// Shows how far some inputs have been read, until it is dropped.
pub(crate) struct InputProgress(Option<Painter>);

/// The thread that draws the bar. Dropping `stop` ends it.
struct Painter {
    stop: Sender<()>,
    thread: JoinHandle<()>,
}

impl InputProgress {
    pub(crate) fn new(label: &'static str, inputs: Vec<Input>) -> Self {
        Self::painting(label, move |bar| {
            let read: u64 = inputs.iter().map(Input::position).sum();
            match inputs.iter().map(Input::size).sum::<Option<u64>>() {
                Some(size) => bar.set(read as f64 / size.max(1) as f64),
                None => bar.set_bytes(read),
            }
        })
    }

    /// Follows a count of bytes whose end is not known.
    pub(crate) fn counting(label: &'static str, bytes: Arc<AtomicU64>) -> Self {
        Self::painting(label, move |bar| bar.set_bytes(bytes.load(Ordering::Relaxed)))
    }

    /// Follows the upload to an output, if that is in an object store.
    pub(crate) fn of_upload(output: &Path) -> Self {
        if is_object_url(output) { Self::counting("uploading", upload::SENT.clone()) } else { Self(None) }
    }

    fn painting(label: &'static str, paint: impl Fn(&mut Bar) + Send + 'static) -> Self {
        if !io::stderr().is_terminal() {
            return Self(None);
        }
        let (stop, stopped) = channel();
        let show = move || {
            let mut bar = Bar::new(label);
            while stopped.recv_timeout(Duration::from_millis(100)) == Err(RecvTimeoutError::Timeout) {
                paint(&mut bar);
            }
        };
        Self(Some(Painter { stop, thread: std::thread::spawn(show) }))
    }

    /// Like [`Self::new`], but shows no bar if standard output is a terminal, where the output would mix with it.
    pub(crate) fn unless_printing(label: &'static str, inputs: Vec<Input>) -> Self {
        if io::stdout().is_terminal() { Self(None) } else { Self::new(label, inputs) }
    }
}

impl Drop for InputProgress {
    fn drop(&mut self) {
        if let Some(Painter { stop, thread }) = self.0.take() {
            drop(stop);
            let _ = thread.join();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_character_is_escaped_wherever_a_write_splits_it() {
        let text = "é\u{202e}\u{9b}x".as_bytes();
        for at in 0..text.len() {
            let mut escaper = Escaper::default();
            let shown = [escaper.escape(&text[..at]), escaper.escape(&text[at..])].concat();
            assert_eq!(shown, r"é\u202e\u009bx".as_bytes());
        }
    }
}
