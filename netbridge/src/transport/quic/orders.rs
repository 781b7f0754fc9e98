//! What a hub and the QUIC carrier say to each other about one connection.

use hivesync::Key;
use hivesync_codec::link::{CloseReason, MAX_STREAMS};

use crate::Url;

/// The number of the stream that both sides write to, and which the greeting is on.
pub(crate) const CONTROL_STREAM: u64 = 0;

/// The most streams that one side may have open.
pub(crate) const MAX_OPEN_STREAMS: u32 = MAX_STREAMS as u32;
/// What a connection is closed with if the hub has no reason to tell.
pub(crate) const NO_REASON: CloseReason = CloseReason(u8::MAX);

/// What the carrier is to do on a connection.
#[derive(Debug)]
pub(crate) enum Order {
    Datagram(Vec<u8>),
    /// Appends to a stream, which opens with its first bytes. The highest priority goes first.
    Write {
        stream: u64,
        priority: i32,
        bytes: Vec<u8>,
    },
    /// Whether the hub has more than there is room for, so that only the path limits the rate.
    Backlogged(bool),
    /// The connection has become a link. Until then only its control stream is read.
    Admit,
    Close(CloseReason),
}

/// A connection whose other side has proved its key.
#[derive(Debug)]
pub(crate) struct Session {
    pub key: Key,
    /// Keying material from TLS, which only the two ends of this connection have.
    pub binding: [u8; 32],
    pub address: Url,
    /// As the handshake has measured it, in nanoseconds.
    pub round_trip: u64,
    /// Whether it goes on from an earlier session, with 0-RTT.
    pub is_resumed: bool,
}

/// How much QUIC would send soon.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Room {
    /// How many bytes of streams and datagrams it has sent, and how many it takes. Both count from
    /// the connection's start.
    pub departed: u64,
    pub limit: u64,
    /// The longest datagram.
    pub datagram_bytes: usize,
    /// The pacing rate in bytes a second.
    pub rate: u64,
}

/// QUIC's own counts for a connection, since they were last told.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Traffic {
    pub bytes_sent: u64,
    pub bytes_received: u64,
    pub packets_sent: u64,
    pub packets_lost: u64,
}

/// What has happened on a connection.
#[derive(Debug)]
pub(crate) enum News {
    Secured(Session),
    Datagram(Vec<u8>),
    /// The next bytes of a stream.
    Read {
        stream: u64,
        bytes: Vec<u8>,
    },
    Room(Room),
    Traffic(Traffic),
    /// Its packets now go to this address or, if that names no host, through a relay.
    Moved(Url),
    /// The other side has closed it.
    Closed(CloseReason),
    /// It has failed, for this reason.
    Failed(String),
}
