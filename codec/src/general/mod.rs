//! The general Nexus frame, which carries everything but tables.

mod fragments;
mod frame;
mod message_type;

pub use fragments::{Fragment, Reassembler};
pub use frame::{Frame, HEADER_BYTES, MAX_BODY_BYTES, is_general};
pub use message_type::MessageType;
