//! Four reliable streams, and items that may be lost, over packets.
//!
//! One window limits what is on its way, on TCP too: kernel buffers would otherwise hold seconds of
//! old state. The application queues nothing until there is room to send it.

mod clock;
mod flight;
mod inbound;
mod outbound;
mod receipts;
mod sending;
mod window;

pub(crate) use clock::PeerClock;
pub(crate) use inbound::Inbound;
pub(crate) use receipts::Receipts;
pub(crate) use sending::Sending;

use crate::MILLISECOND;

/// How far past a stream's oldest missing chunk the next may be.
const CHUNK_WINDOW: u64 = 1024;

/// The longest that an acknowledgement waits for a packet that is sent anyway.
const ACK_DELAY: u64 = 20 * MILLISECOND;
