//! The rules of the Agent Relay Protocol (ARP), which passes messages between public keys: who is
//! admitted, how much they may send, and to whom.
//!
//! A [`MessageFilter`] applies the limits and the contact filter to a node's own inbox. With the `relay`
//! feature, a bridge applies all the `Rules` between its clients, and messages can be sealed.

pub use crate::message_filter::MessageFilter;
pub use crate::window::Rate;

#[cfg(feature = "relay")]
mod admission;
#[cfg(feature = "relay")]
pub(crate) mod machine;
#[cfg(feature = "relay")]
mod seal;

#[cfg(feature = "relay")]
pub use {machine::Rules, seal::SEAL_BYTES};

// What a client of a relay needs.
#[cfg(feature = "relay")]
pub use {
    admission::{MAX_SOLVED_DIFFICULTY, respond},
    hivesync_codec::arp::{ArpFrame, Rejection, Status},
};

/// The earlier name of [`MessageFilter`].
#[deprecated(note = "renamed to `MessageFilter`")]
pub type Screen = MessageFilter;

/// The peer whose nodes a relay's clients are, in its hive.
pub const PEER: &str = "arp";
