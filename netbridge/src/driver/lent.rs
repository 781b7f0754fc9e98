//! What the io_uring driver lends to the kernel for each socket and datagram.

#![allow(unsafe_code)]

use std::net::SocketAddr;
use std::ptr;

use socket2::{SockAddr, SockAddrStorage, Socket};

use super::Role;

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
    pub to: SockAddr,
    pub vector: libc::iovec,
    pub header: libc::msghdr,
}

pub(super) fn empty_header() -> libc::msghdr {
    // SAFETY: it is plain data, for which all zeros are valid.
    unsafe { std::mem::zeroed() }
}

pub(super) fn address(name: &[u8]) -> Option<SocketAddr> {
    let mut storage = SockAddrStorage::zeroed();
    let len = name.len().min(storage.size_of() as usize);
    // SAFETY: the storage has room for `len` bytes, and the kernel wrote them as an address.
    unsafe {
        let start = ptr::from_mut(storage.view_as::<libc::sockaddr_storage>());
        ptr::copy_nonoverlapping(name.as_ptr(), start.cast(), len);
        SockAddr::new(storage, len as u32).as_socket()
    }
}
