//! A module for each command, or pair of commands.

pub mod bench;
pub mod demo;
pub mod doctor;
pub mod get;
pub mod housekeeping;
pub mod ls;
pub mod messages;
pub mod play;
mod scratch;
pub mod serve;
pub mod set;
pub mod topics;
pub mod watch;
