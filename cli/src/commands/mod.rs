//! A module for each command, or pair of commands.

pub mod agent;
pub mod bench;
pub mod clean;
pub mod demo;
pub mod describe;
pub mod doctor;
pub mod event;
pub mod get;
pub mod hello;
pub mod info;
pub mod keys;
pub mod ls;
pub mod messages;
pub mod param;
pub mod play;
pub mod publish;
pub mod record;
pub mod requests;
pub mod scout;
mod scratch;
pub mod serve;
pub mod set;
pub mod subscribe;
pub mod token;
pub mod top;
pub mod ui;
pub mod watch;
