//! The thread on which all requests run. It starts with the first request, so a local command never has it, and a mount
//! has forked by then.

use std::io;
use std::sync::OnceLock;
use std::time::Duration;

use nix::sys::signal::SigSet;
use tokio::runtime::{Builder, Handle};

use crate::sys::thread;

static PATIENCE: OnceLock<Duration> = OnceLock::new();

/// Sets how long to wait for a store's next bytes. It applies to the whole process.
pub(crate) fn set_patience(patience: Duration) {
    let _ = PATIENCE.set(patience);
}

pub(super) fn patience() -> Duration {
    PATIENCE.get().copied().unwrap_or(Duration::from_secs(30))
}

fn start() -> io::Result<Handle> {
    #[allow(deprecated, reason = "the other provider adds post-quantum ciphers, and minutes to the build")]
    let _ = rustls::crypto::ring::default_provider().install_default();
    let runtime = Builder::new_current_thread().enable_all().build()?;
    let handle = runtime.handle().clone();
    thread::builder("network")?.spawn(move || {
        // A command may wait for signals on a thread of its own, and they must not land here instead.
        let _ = SigSet::all().thread_block();
        runtime.block_on(std::future::pending::<()>());
    })?;
    Ok(handle)
}

pub(super) fn runtime() -> io::Result<&'static Handle> {
    static RUNTIME: OnceLock<io::Result<Handle>> = OnceLock::new();
    RUNTIME.get_or_init(start).as_ref().map_err(|error| io::Error::new(error.kind(), error.to_string()))
}

pub(super) fn wait_for<T, E: Into<io::Error>>(work: impl Future<Output = Result<T, E>>) -> io::Result<T> {
    runtime()?.block_on(work).map_err(Into::into)
}
