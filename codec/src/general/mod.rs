//! The general Nexus frame, which carries everything but tables.

mod call;
mod fragments;
mod frame;
mod message_type;

pub use call::{Failure, Invocation};
pub use fragments::Reassembler;
pub use frame::{Fragment, GeneralFrame, HEADER_BYTES, MAX_BODY_BYTES, is_general};
pub use message_type::MessageType;
