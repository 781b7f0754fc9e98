//! ROS services as methods of the gateway's node, and the hive's methods as ROS services.
//!
//! A node has one exchange, so one thread serves them all. It never waits for a reply.

mod exported;
mod imported;
mod payloads;
mod thread;

pub use thread::run;
