//! What the transport asks of its carriers.

use std::net::SocketAddr;
use std::ops::Range;

use hivesync::Key;

use super::path::{Path, PathId};
use super::records;
use crate::Url;

/// One thing for a carrier to do.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Action<Bytes> {
    /// Opens a path, and then reports that it is connected or closed.
    Dial {
        /// The new path.
        path: Path,
        /// The key of the peer, for carriers that find it by that.
        key: Key,
        /// Where the peer is.
        url: Url,
        /// How often this URL has failed. A host's addresses are tried in turn.
        attempt: usize,
    },
    /// Sends one datagram, or the next bytes of a stream.
    Send(Path, Bytes),
    /// Sends a datagram that must be lost, and not cut into fragments, if it is too long for the path.
    SendUnfragmented(Path, Bytes),
    /// Sends the datagrams of a dialled path to this address from now on.
    Redirect(Path, SocketAddr),
    /// Closes a path, after sending what can go at once.
    Close(Path),
}

impl<Bytes> Action<Bytes> {
    /// The path that it is for.
    #[inline]
    pub fn path(&self) -> Path {
        match self {
            Self::Dial { path, .. }
            | Self::Send(path, _)
            | Self::SendUnfragmented(path, _)
            | Self::Redirect(path, _)
            | Self::Close(path) => *path,
        }
    }

    /// The same action, with its bytes in another form.
    #[inline]
    pub fn map<Other>(self, convert: impl FnOnce(Bytes) -> Other) -> Action<Other> {
        match self {
            Self::Send(path, bytes) => Action::Send(path, convert(bytes)),
            Self::Dial { path, key, url, attempt } => Action::Dial { path, key, url, attempt },
            Self::SendUnfragmented(path, bytes) => Action::SendUnfragmented(path, convert(bytes)),
            Self::Redirect(path, to) => Action::Redirect(path, to),
            Self::Close(path) => Action::Close(path),
        }
    }
}

/// The actions that the carriers have yet to take.
#[derive(Debug, Default)]
pub(super) struct Outbox {
    actions: Vec<Action<Range<usize>>>,
    bytes: Vec<u8>,
    /// What only the QUIC carrier can do. It takes these before it closes a path.
    #[cfg(feature = "quic")]
    pub orders: Vec<(Path, super::quic::Order)>,
}

impl Outbox {
    /// Sends the packet that `write` appends, and returns how many bytes it takes on the path.
    #[inline]
    pub fn send(&mut self, path: Path, write: impl FnOnce(&mut Vec<u8>)) -> u64 {
        let start = self.bytes.len();
        if path.carrier.has_datagrams() {
            write(&mut self.bytes);
        } else {
            records::write(&mut self.bytes, write);
        }
        self.actions.push(Action::Send(path, start..self.bytes.len()));
        (self.bytes.len() - start) as u64
    }

    /// Like [`Outbox::send`], for a probe of the path's MTU.
    pub fn send_unfragmented(&mut self, path: Path, write: impl FnOnce(&mut Vec<u8>)) -> u64 {
        let start = self.bytes.len();
        write(&mut self.bytes);
        self.actions.push(Action::SendUnfragmented(path, start..self.bytes.len()));
        (self.bytes.len() - start) as u64
    }

    pub fn redirect(&mut self, path: Path, to: SocketAddr) {
        self.actions.push(Action::Redirect(path, to));
    }

    pub fn dial(&mut self, path: Path, key: Key, url: Url, attempt: usize) {
        self.actions.push(Action::Dial { path, key, url, attempt });
    }

    pub fn close(&mut self, path: Path) {
        // A path through a shared socket has nothing of its own to close.
        if !matches!(path.id, PathId::Remote { .. }) {
            self.actions.push(Action::Close(path));
        }
    }

    #[inline]
    pub fn drain(&mut self, mut each: impl FnMut(Action<&[u8]>)) {
        for action in self.actions.drain(..) {
            each(action.map(|range| &self.bytes[range]));
        }
        self.bytes.clear();
    }
}
