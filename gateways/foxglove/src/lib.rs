//! Live data for Foxglove, Lichtblick and PlotJuggler, on Foxglove's own SDK.
//!
//! That SDK's server checks no origin and buffers without regard to a viewer's speed. So this crate
//! listens itself, and passes each viewer that it admits on to a server of that viewer's own.
//!
//! This crate serves the `hivesync` command, and its interface may change in any release.

#![forbid(unsafe_code)]

mod admission;
mod backlog;
mod channels;
mod config;
mod discovery;
mod listing;
mod params;
mod reader;
mod server;
mod services;
mod viewer;

pub use self::config::{Config, DEFAULT_ORIGINS};
pub use self::server::{MAX_VIEWERS, Server};
