//! A module for each command, or pair of commands.

pub mod agent;
pub mod bench;
pub mod demo;
pub mod doctor;
pub mod get;
pub mod hello;
pub mod housekeeping;
pub mod ls;
pub mod messages;
pub mod play;
pub mod requests;
mod scratch;
pub mod serve;
pub mod set;
pub mod topics;
pub mod watch;
