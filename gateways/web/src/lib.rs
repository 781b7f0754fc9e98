//! The web gateway: it serves the dashboard, and makes WebSocket clients members of a hive.
//! `docs/web-protocol.md` specifies what they say to each other.
//!
//! One thread does all networking, and each client has a *session* on a thread of its own. Sessions
//! share one reader of each table or topic, and poll it, so that no writer has to wake anyone.
//!
//! This crate serves the `hivesync` command, and its interface may change in any release. The
//! protocol stays compatible.

#![forbid(unsafe_code)]

mod access;
mod assets;
mod batch;
mod commands;
mod config;
mod failure;
mod feed;
mod flow;
mod gateway;
mod http;
mod inbox;
mod json;
mod jwt;
pub mod limits;
mod login;
mod member;
mod origin;
mod outbox;
mod overview;
mod pixels;
mod queries;
mod recording;
mod request;
mod rights;
mod schedule;
mod search;
mod session;
mod shared;
mod socket;
mod sources;
mod streams;
mod worker;
mod writers;

pub use self::config::{Config, Tls};
pub use self::gateway::Gateway;
pub use self::jwt::JwtRules;
