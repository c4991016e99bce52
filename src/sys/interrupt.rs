//! Cleaning up when SIGINT, SIGTERM or SIGHUP ends a command, so that no temporary file keeps someone's data.

use std::collections::BTreeMap;
use std::io;

use nix::sys::signal::Signal;
use parking_lot::Mutex;
use signal_hook::iterator::Signals;

use super::thread;

type CleanupFn = Box<dyn FnOnce() + Send>;

/// The cleanups to run on a signal, in the order in which they were registered.
static ACTIONS: Mutex<BTreeMap<u64, CleanupFn>> = Mutex::new(BTreeMap::new());

/// The lock that delays the handling of a signal. Take it before `ACTIONS`.
static DEFERRING: Mutex<()> = Mutex::new(());

/// Runs `work` to its end, even if a signal comes meanwhile. It does not start once a signal is being handled.
pub(crate) fn deferred<T>(work: impl FnOnce() -> T) -> T {
    let _held = DEFERRING.lock();
    work()
}

/// Registers work to run before a signal ends the process. Dropping this value unregisters it.
pub(crate) struct Cleanup(u64);

impl Cleanup {
    pub(crate) fn new(action: impl FnOnce() + Send + 'static) -> Self {
        let mut actions = ACTIONS.lock();
        let number = actions.last_key_value().map_or(0, |(last, _)| last + 1);
        actions.insert(number, Box::new(action));
        Self(number)
    }
}

impl Drop for Cleanup {
    fn drop(&mut self) {
        ACTIONS.lock().remove(&self.0);
    }
}

/// The signals that ask a command to end, except those that the process ignores, as under `nohup`.
pub(crate) fn ending_signals() -> impl Iterator<Item = Signal> {
    [Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP].into_iter().filter(|signal| !is_ignored(*signal))
}

fn is_ignored(signal: Signal) -> bool {
    // SAFETY: all zeros are a valid `sigaction`, and with no new action the call only fills that in.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        libc::sigaction(signal as i32, std::ptr::null(), &mut action) == 0 && action.sa_sigaction == libc::SIG_IGN
    }
}

/// From now on, a signal runs each [`Cleanup`], the latest first, and then ends the process as it would have.
pub(crate) fn clean_up_on_signals() -> io::Result<()> {
    let builder = thread::builder("signals")?;
    let mut signals = Signals::new(ending_signals().map(|signal| signal as i32))?;
    builder.spawn(move || {
        let Some(signal) = signals.forever().next() else { return };
        // Both locks are held until the process ends.
        let _deferring = DEFERRING.lock();
        let mut actions = ACTIONS.lock();
        while let Some((_, action)) = actions.pop_last() {
            action();
        }
        let _ = signal_hook::low_level::emulate_default_handler(signal);
    })?;
    Ok(())
}
