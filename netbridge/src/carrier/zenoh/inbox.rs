//! Carries what Zenoh's callbacks learn to the bridge's thread.

use std::collections::BTreeSet;
use std::sync::atomic::Ordering::{AcqRel, Relaxed};
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crossbeam_queue::SegQueue;
use socket2::Socket;
use zenoh::bytes::ZBytes;
use zenoh::pubsub::Subscriber;
use zenoh::sample::{Sample, SampleKind};
use zenoh::{Session, Wait};

use super::Sighting;

/// Further ones are not seen.
const MAX_SIGHTINGS: usize = 65_536;
/// While the bridge is this far behind, packets are dropped, as a socket would drop them.
const MAX_WAITING_BYTES: usize = 16 << 20;
const MAX_PACKET_BYTES: usize = 16 << 10;
/// About what a packet's place in the queue and its allocation take.
const OVERHEAD_BYTES: usize = 64;

pub(super) enum Notice {
    Packet(Vec<u8>),
    /// The network has been joined, or why it cannot be.
    Joined(Result<Session, String>),
}

#[derive(Default)]
pub(super) struct Inbox {
    notices: SegQueue<Notice>,
    waiting_bytes: AtomicUsize,
    sightings: Mutex<BTreeSet<Sighting>>,
    have_sightings_changed: AtomicBool,
    /// A byte on this socket wakes the bridge, so that no driver needs to know of Zenoh's threads.
    wake_socket: Option<Socket>,
    has_woken: AtomicBool,
}

impl Inbox {
    pub fn new(wake_socket: Option<Socket>) -> Arc<Self> {
        Arc::new(Self { wake_socket, ..Self::default() })
    }

    fn lock_sightings(&self) -> MutexGuard<'_, BTreeSet<Sighting>> {
        self.sightings.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn wake_bridge(&self) {
        // Pairs with the swap in `drain`: either that drain sees what was just posted, or this wakes again.
        if !self.has_woken.swap(true, AcqRel)
            && let Some(socket) = &self.wake_socket
        {
            // It fails only when the bridge has gone.
            let _ = socket.send_with_flags(&[0], libc::MSG_NOSIGNAL);
        }
    }

    pub fn post_joined(&self, joined: Result<Session, String>) {
        self.notices.push(Notice::Joined(joined));
        self.wake_bridge();
    }

    pub fn post_packet(&self, packet: &ZBytes) {
        if packet.len() > MAX_PACKET_BYTES || self.waiting_bytes.load(Relaxed) >= MAX_WAITING_BYTES
        {
            return;
        }
        self.waiting_bytes.fetch_add(packet.len() + OVERHEAD_BYTES, Relaxed);
        // A copy, since the packet would keep the whole of Zenoh's receive buffer alive.
        self.notices.push(Notice::Packet(packet.to_bytes().into_owned()));
        self.wake_bridge();
    }

    /// `change` returns whether it has changed anything.
    pub fn change_sightings(&self, change: impl FnOnce(&mut BTreeSet<Sighting>) -> bool) {
        if change(&mut self.lock_sightings()) {
            self.have_sightings_changed.store(true, Relaxed);
            self.wake_bridge();
        }
    }

    /// The notices that wait now. Any that come later wake the bridge again.
    pub fn drain(&self) -> impl Iterator<Item = Notice> {
        // Pairs with the swap in `wake_bridge`.
        self.has_woken.swap(false, AcqRel);
        let waiting = std::iter::from_fn(|| self.notices.pop()).take(self.notices.len());
        waiting.inspect(|notice| {
            if let Notice::Packet(packet) = notice {
                self.waiting_bytes.fetch_sub(packet.len() + OVERHEAD_BYTES, Relaxed);
            }
        })
    }

    /// Whether the sightings have changed since the last call. Call it after [`Inbox::drain`].
    pub fn take_sightings_changed(&self) -> bool {
        self.have_sightings_changed.swap(false, Relaxed)
    }

    pub fn sightings(&self) -> BTreeSet<Sighting> {
        self.lock_sightings().clone()
    }
}

/// Keeps the inbox's sightings up to date with the liveliness tokens that match `filter`.
pub(super) fn watch(
    session: &Session,
    filter: &str,
    inbox: &Arc<Inbox>,
) -> zenoh::Result<Subscriber<()>> {
    let inbox = inbox.clone();
    let note = move |token: Sample| {
        let Some(hive) = Sighting::parse(token.key_expr()) else { return };
        inbox.change_sightings(|sightings| match token.kind() {
            SampleKind::Put => sightings.len() < MAX_SIGHTINGS && sightings.insert(hive),
            SampleKind::Delete => sightings.remove(&hive),
        });
    };
    session.liveliness().declare_subscriber(filter.to_owned()).history(true).callback(note).wait()
}
