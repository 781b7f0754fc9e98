//! Messages: bytes for one node. Each sender has a queue of its own to each receiver, called a
//! lane.

mod address;
mod capture;
mod durable;
mod inbox;
mod options;
mod recent_ids;
pub(crate) mod record;
mod resolver;
mod routes;
mod sender;

pub use address::Address;
pub use durable::MessageId;
pub use inbox::{Inbox, Message};
pub use options::SendOptions;
pub(crate) use recent_ids::RecentIds;
#[cfg(feature = "requests")]
pub(crate) use resolver::when_linked;
pub(crate) use routes::Routes;
pub use sender::{Claim, Delivered, Sender};

/// Room for two of the longest messages, so that one always fits an empty lane unbroken.
pub(crate) const MIN_LANE_BYTES: usize = 132 << 10;
#[cfg(feature = "requests")]
pub(crate) use capture::Capture;
pub use capture::{CapturedKind, CapturedMessage};
