//! What a hub wants done with sockets.

use std::net::SocketAddr;
use std::ops::Range;

use hivesync::Key;

use crate::{Carrier, Url};

/// One end-to-end path.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Wire {
    /// The socket. The hub gives even numbers to those that it dials; all others are odd.
    pub socket: u64,
    /// The other end, where a listening socket serves many.
    pub remote: Option<SocketAddr>,
}

impl Wire {
    /// The wire that has a socket to itself.
    pub fn of(socket: u64) -> Self {
        Self { socket, remote: None }
    }
}

/// One thing to do.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Action<Bytes> {
    /// Opens a socket to the URL, or to the `attempt`th of its addresses, and then tells the hub.
    Dial {
        /// Its number.
        socket: u64,
        /// To whom.
        key: Key,
        /// Where to.
        url: Url,
        /// How often this URL has failed.
        attempt: usize,
    },
    /// Sends one datagram, or the next bytes of a stream.
    Send(Wire, Bytes),
    /// Closes a socket, after sending what it can at once.
    Close(u64),
}

impl<Bytes> Action<Bytes> {
    /// The same, with its bytes in another form.
    #[inline]
    pub fn map<Other>(self, convert: impl FnOnce(Bytes) -> Other) -> Action<Other> {
        match self {
            Self::Send(wire, bytes) => Action::Send(wire, convert(bytes)),
            Self::Dial { socket, key, url, attempt } => Action::Dial { socket, key, url, attempt },
            Self::Close(socket) => Action::Close(socket),
        }
    }
}

#[derive(Debug, Default)]
pub(super) struct Outbox {
    actions: Vec<Action<Range<usize>>>,
    bytes: Vec<u8>,
}

impl Outbox {
    /// Sends the packet that `write` appends, and returns the bytes that it takes.
    #[inline]
    pub fn send(&mut self, wire: Wire, carrier: Carrier, write: impl FnOnce(&mut Vec<u8>)) -> u64 {
        let start = self.bytes.len();
        if carrier == Carrier::Tcp {
            self.bytes.extend([0; 2]);
            write(&mut self.bytes);
            let len = (self.bytes.len() - start - 2) as u16;
            self.bytes[start..start + 2].copy_from_slice(&len.to_be_bytes());
        } else {
            write(&mut self.bytes);
        }
        self.actions.push(Action::Send(wire, start..self.bytes.len()));
        (self.bytes.len() - start) as u64
    }

    pub fn dial(&mut self, socket: u64, (key, url): (Key, Url), attempt: usize) {
        self.actions.push(Action::Dial { socket, key, url, attempt });
    }

    pub fn close(&mut self, wire: Wire) {
        self.actions.extend(wire.remote.is_none().then_some(Action::Close(wire.socket)));
    }

    #[inline]
    pub fn drain(&mut self, mut each: impl FnMut(Action<&[u8]>)) {
        for action in self.actions.drain(..) {
            each(action.map(|range| &self.bytes[range]));
        }
        self.bytes.clear();
    }
}
