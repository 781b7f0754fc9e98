//! The bridge's sockets, and whose each one is.

use std::collections::BTreeMap;
use std::io;
use std::net::SocketAddr;

use socket2::{Domain, Socket, Type};

use crate::Carrier;
use crate::driver::{Completion, Driver, Role};

/// Room for a window of datagrams, as far as the system allows.
const DATAGRAM_BUFFER_BYTES: usize = 4 << 20;

/// A TCP or UDP socket that does not block, for the family of `address`.
pub(super) fn new_socket(carrier: Carrier, address: SocketAddr) -> io::Result<Socket> {
    let kind = if carrier == Carrier::Tcp { Type::STREAM } else { Type::DGRAM };
    let socket = Socket::new(Domain::for_address(address), kind.nonblocking(), None)?;
    if carrier == Carrier::Tcp {
        socket.set_tcp_nodelay(true)?;
        // The link paces itself with BBR. The kernel's BBR under that would only add its own pauses,
        // whereas CUBIC leaves a paced sender alone. If it is not allowed, the default has to do.
        let _ = socket.set_tcp_congestion(b"cubic");
    } else {
        socket.set_recv_buffer_size(DATAGRAM_BUFFER_BYTES)?;
        socket.set_send_buffer_size(DATAGRAM_BUFFER_BYTES)?;
    }
    Ok(socket)
}

/// Who is told what happens on a socket.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Owner {
    Carrier(Carrier),
    Relay,
}

pub(crate) struct Sockets {
    pub driver: Box<dyn Driver>,
    owners: BTreeMap<u64, Owner>,
    last_id: u64,
}

impl Sockets {
    pub fn new(driver: Box<dyn Driver>) -> Self {
        Self { driver, owners: BTreeMap::new(), last_id: 0 }
    }

    /// Gives a socket to the driver, and returns its number.
    pub fn add(&mut self, socket: Socket, role: Role, owner: Owner) -> io::Result<u64> {
        self.last_id += 1;
        self.driver.add(self.last_id, socket, role)?;
        self.owners.insert(self.last_id, owner);
        Ok(self.last_id)
    }

    /// Adds a connection that a listener has accepted. None if it has already failed.
    pub fn add_accepted(&mut self, socket: Socket, owner: Owner) -> Option<(u64, SocketAddr)> {
        // It has TCP_NODELAY from its listener.
        let from = socket.peer_addr().ok()?.as_socket()?;
        Some((self.add(socket, Role::Stream, owner).ok()?, from))
    }

    /// Sends what can go at once, and closes.
    pub fn close(&mut self, id: u64) {
        self.owners.remove(&id);
        self.driver.close(id);
    }

    /// Hands over what the driver has found.
    #[inline]
    pub(super) fn complete(&mut self, mut each: impl FnMut(Owner, u64, Completion<'_>)) {
        self.driver.complete(&mut |id, completion| {
            if let Some(&owner) = self.owners.get(&id) {
                each(owner, id, completion);
            }
        });
    }
}
