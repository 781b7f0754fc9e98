//! Joins a hive to a ROS 2 system, with no ROS installation and no generated code.
//!
//! To *import* is to bring something from ROS into the hive, and to *export* is the other way. One
//! topic or service that crosses is a *route*. Each topic's route has a thread of its own, so a large
//! image or a slow lookup delays no other.
//!
//! This crate serves the `hivesync` command, and its interface may change in any release.

#![forbid(unsafe_code)]

mod clock;
mod config;
mod dds;
mod environment;
mod export;
mod gateway;
mod import;
mod inspect;
mod names;
mod origin;
mod services;
mod shared;
mod status;
mod transforms;
mod types;
mod workers;

pub use config::{ClockWay, Config, FieldSource, ServiceRule, TopicRule};
pub use environment::{Domain, Environment};
pub use gateway::Gateway;
pub use inspect::{Candidate, candidates, write_packages};

/// The capability of a gateway's node. The methods of such a node take CDR.
pub const CAPABILITY: &str = "ros2";
/// The most routes of each of the four kinds: imported and exported topics and services.
pub const MAX_ROUTES: usize = 1024;
