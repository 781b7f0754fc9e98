//! A background thread that ends with its owner.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread::{self, JoinHandle};

use hivesync_shm::hive::Process;

/// Dropping it sets the flag that the thread watches, and waits for the thread to end.
#[derive(Debug)]
pub(crate) struct StoppableThread<T = ()> {
    is_stopping: Arc<AtomicBool>,
    handle: Option<JoinHandle<T>>,
    process: Process,
}

impl<T: Send + 'static> StoppableThread<T> {
    /// `work` must return soon after its flag has been set.
    pub fn spawn(
        name: &str,
        work: impl FnOnce(&AtomicBool) -> T + Send + 'static,
    ) -> io::Result<Self> {
        let is_stopping = Arc::<AtomicBool>::default();
        let flag = is_stopping.clone();
        let handle = thread::Builder::new().name(name.into()).spawn(move || work(&flag))?;
        Ok(Self { is_stopping, handle: Some(handle), process: Process::this() })
    }

    /// Sets the flag now, for an owner that then wakes the thread.
    pub fn request_stop(&self) {
        self.is_stopping.store(true, Relaxed);
    }

    /// How the thread has ended, if it has. It gives that only once.
    #[cfg(feature = "requests")]
    pub fn take_outcome(&mut self) -> Option<thread::Result<T>> {
        self.handle.take_if(|handle| handle.is_finished()).map(JoinHandle::join)
    }
}

impl<T> Drop for StoppableThread<T> {
    fn drop(&mut self) {
        self.is_stopping.store(true, Relaxed);
        match self.handle.take() {
            Some(handle) if self.process.is_this() => drop(handle.join()),
            // A forked child does not have the thread.
            handle => std::mem::forget(handle),
        }
    }
}
