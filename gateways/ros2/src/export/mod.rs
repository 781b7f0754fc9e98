//! Publishes the hive's tables and topics as ROS topics.

mod finder;
pub mod generated;
mod inlet;
mod mapping;
mod publication;
mod route;
mod source;
mod target;

pub use finder::{Finder, stream_kind};
pub use route::run;
pub use source::Source;
pub use target::Target;
