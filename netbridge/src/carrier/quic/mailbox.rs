//! Carries news from the QUIC thread to the bridge's.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use socket2::Socket;
use tokio::sync::{OwnedSemaphorePermit, mpsc};

use crate::transport::Path;
use crate::transport::quic::{News, Order};
use crate::{Event, Url};

pub(super) enum Notice {
    /// A call has come, and takes its orders here.
    Answered(Path, Url, mpsc::UnboundedSender<Order>),
    /// The permit holds back further reading until the bridge has had this.
    News(Path, News, Option<OwnedSemaphorePermit>),
    Event(Event),
}

/// Nothing that is done under these locks can leave the data half changed.
pub(super) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

pub(super) struct Mailbox {
    notices: Mutex<Vec<Notice>>,
    /// A byte on this socket wakes the bridge, so that no driver needs to know of the thread.
    wake_socket: Socket,
}

impl Mailbox {
    pub fn new(wake_socket: Socket) -> Arc<Self> {
        Arc::new(Self { notices: Mutex::default(), wake_socket })
    }

    pub fn post(&self, notice: Notice) {
        let mut notices = lock(&self.notices);
        let is_first = notices.is_empty();
        notices.push(notice);
        drop(notices);
        if is_first {
            // It fails only when the bridge has gone.
            let _ = self.wake_socket.send_with_flags(&[0], libc::MSG_NOSIGNAL);
        }
    }

    pub fn tell(&self, path: Path, news: News) {
        self.post(Notice::News(path, news, None));
    }

    /// Exchanges the notices that wait for an `empty` list. Any later one wakes the bridge again.
    pub fn swap(&self, empty: &mut Vec<Notice>) {
        std::mem::swap(&mut *lock(&self.notices), empty);
    }
}
