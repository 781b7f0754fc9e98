//! The rules of the Agent Relay Protocol: who gets in, how much they may send, and to whom.
//!
//! A [`Screen`] applies the limits and the contact filter to a node's own inbox. With the `relay`
//! feature, a bridge applies all the `Rules` between its clients, and messages can be sealed.

pub use crate::screen::Screen;
pub use crate::window::Rate;

#[cfg(feature = "relay")]
mod admission;
#[cfg(feature = "relay")]
mod machine;
#[cfg(feature = "relay")]
mod seal;

#[cfg(feature = "relay")]
pub use {machine::Rules, seal::SEAL_BYTES};

// The state machine, for the bridge and the agent.
#[cfg(feature = "relay")]
#[doc(hidden)]
pub use {
    admission::{MAX_SOLVED_DIFFICULTY, respond},
    hivesync_codec::arp::{Frame, Rejection, Status},
    machine::{Relay, Time, Transport},
};

/// The peer whose nodes a relay's clients are, in its hive.
pub const PEER: &str = "arp";
