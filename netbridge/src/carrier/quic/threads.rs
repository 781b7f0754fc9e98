//! A thread with a tokio runtime of its own, so that the caller's thread needs none, and may have one.

use std::io;
use std::thread::{self, JoinHandle};

/// Runs `work`, and then drops every task that it has started.
pub(super) fn spawn(
    name: &str,
    work: impl Future<Output = ()> + Send + 'static,
) -> io::Result<JoinHandle<()>> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    thread::Builder::new().name(name.into()).spawn(move || {
        runtime.block_on(work);
        // A name that is still being looked up must not hold up the end.
        runtime.shutdown_background();
    })
}
