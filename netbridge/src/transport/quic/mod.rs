//! What a link needs where QUIC does the encrypting, the repeating and the pacing.
//!
//! | File | Job |
//! |---|---|
//! | `orders` | What the hub and the carrier say to each other |
//! | `allowance` | How much may be handed to QUIC now |
//! | `datagrams`, `arrivals` | Which loose items have arrived, and how far each stream has |
//!
//! The endpoint, the connection and `Sending` each have a file `quic` that puts these to use.

mod allowance;
mod arrivals;
mod datagrams;
mod orders;

pub(super) use allowance::Allowance;
pub(super) use arrivals::{ARRIVALS_STREAM, Arrivals};
pub(super) use datagrams::Datagrams;
pub(crate) use orders::{
    CONTROL_STREAM, MAX_OPEN_STREAMS, NO_REASON, News, Order, Room, Session, Traffic,
};
