//! What moves a hub's packets: TCP, UDP, QUIC and Zenoh, each behind the trait [`PacketCarrier`].
//!
//! To add a carrier, give it a variant of [`Carrier`](crate::Carrier) and a URL scheme, implement
//! that trait, and add it to the list in [`Carriers::start`].

mod listeners;
#[cfg(feature = "quic")]
pub(crate) mod quic;
mod resolver;
mod set;
mod sockets;
mod tcp;
mod traits;
mod udp;
#[cfg(feature = "zenoh")]
pub(crate) mod zenoh;

pub(crate) use set::Carriers;
pub(crate) use sockets::{Owner, Sockets};
pub(crate) use traits::{PacketCarrier, SocketUser};
