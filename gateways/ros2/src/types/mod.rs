//! ROS 2's message types: their definitions, where those are found, and their hashes.

mod builtin;
pub mod definition;
pub mod hash;
mod learner;
pub mod library;
mod message;
pub mod msg_file;
pub mod server;
#[cfg(test)]
mod tests;

pub use builtin::standard_names;
pub use learner::{Lookup, Types};
pub use message::{MessageType, leaves};
