//! What the io_uring driver lends to the kernel for each socket and datagram.

use socket2::{SockAddr, Socket};

use super::Role;
use super::datagram::{Control, Ends};

pub(super) struct Entry {
    pub socket: Socket,
    pub role: Role,
    pub queued: Vec<u8>,
    /// The bytes of the one send in flight, and how many of them were already sent.
    pub sending: Vec<u8>,
    pub sent: usize,
    pub is_sending: bool,
    /// Whether its accept, poll or receive is in flight.
    pub is_watched: bool,
    pub is_closed: bool,
}

impl Entry {
    /// Sends what can go at once, unless that would overtake anything.
    #[inline]
    pub fn send_now(&mut self) {
        if self.role == Role::Stream && self.sent == self.sending.len() {
            let sent = super::send_now(&self.socket, &self.queued).unwrap_or(0);
            super::consume(&mut self.queued, sent);
        }
    }
}

pub(super) struct Datagram {
    pub bytes: Vec<u8>,
    /// The id of its socket.
    pub socket: u64,
    pub ends: Ends,
    /// The same addresses, as the kernel takes them.
    pub to: SockAddr,
    pub control: Control,
    pub vector: libc::iovec,
    pub header: libc::msghdr,
}
