//! Names the route that packets take between two bridges.

use std::net::{IpAddr, SocketAddr};

use crate::Carrier;

/// One route to another bridge: a TCP connection, a pair of UDP ports, or a call over Zenoh.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Path {
    /// What carries its packets.
    pub carrier: Carrier,
    /// Which of that carrier's paths it is.
    pub id: PathId,
}

/// Tells a carrier's paths apart.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum PathId {
    /// This side has dialled. The transport chooses the number.
    Dialled(u64),
    /// The other side has dialled. The carrier chooses the number.
    Accepted(u64),
    /// The other side sends datagrams to a listening socket, which many paths share.
    Remote {
        /// The carrier's number for that socket.
        listener: u64,
        /// Where the datagrams come from.
        address: SocketAddr,
        /// Which of this host's addresses they go to, if the socket listens on all.
        local: Option<IpAddr>,
    },
}
