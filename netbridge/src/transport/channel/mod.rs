//! Reliable streams, and items that may be lost, over packets.
//!
//! Congestion control paces what is sent, on TCP too: kernel buffers would otherwise hold seconds of
//! old state. The application queues nothing until there is room to send it.
//!
//! | File | Job |
//! |---|---|
//! | `sending` | Fills packets from the queues, as far as the gate allows |
//! | `queues`, `outbound` | What waits on each stream, and which stream goes next |
//! | `gate` | How much may go now |
//! | `flight`, `mtu` | What becomes of packets, and how long they may be |
//! | `inbound`, `receipts` | Puts streams together again, and acknowledges packets |
//! | `clock` | Heartbeats |

mod clock;
mod flight;
mod gate;
#[cfg(feature = "quic")]
mod handover;
mod inbound;
mod mtu;
mod outbound;
mod queues;
mod receipts;
mod repeats;
mod sending;
mod stream;

pub(crate) use clock::PeerClock;
pub(crate) use inbound::{Inbounds, Place};
pub(crate) use mtu::Mtu;
#[cfg(feature = "quic")]
pub(crate) use outbound::LooseId;
pub(crate) use receipts::Receipts;
pub(crate) use sending::Sending;
pub(crate) use stream::{Level, StreamId};
