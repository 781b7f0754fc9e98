//! Bytes for one node, through a lane of their own for each sender and receiver.

mod address;
mod finder;
mod inbox;
mod options;
pub(crate) mod record;
mod routes;
mod sender;

pub use address::Address;
#[cfg(feature = "requests")]
pub(crate) use finder::when_linked;
pub use inbox::{Inbox, Message};
pub use options::SendOptions;
pub(crate) use routes::Routes;
pub use sender::{Claim, Delivered, Sender};

/// Room for two of the longest messages, so that one always fits an empty lane unbroken.
pub(crate) const MIN_LANE_BYTES: usize = 132 << 10;
