//! Every byte format of hivesync, with no I/O, clock or threads.
//!
//! - [`data`]: types, typed values, and CDR.
//! - [`table`]: the frames that keep a copy of a table in step with its writer.
//! - [`document`], [`publisher`] and [`param`]: listings, a topic's publishers, and parameters.
//! - [`arp`]: the Agent Relay Protocol, which routes messages between public keys.
//! - [`durable`]: messages that wait in an outbox.
//! - [`link`]: what two bridges say to each other.
//! - [`event`] and [`token`]: signed events, and capability tokens.
//! - `stf` and `general`, with the `stf` feature: self-describing terms, and the frame for them.
//!
//! Parsers trust nothing: bad bytes give an [`Error`] and change no state.
//! `docs/formats.md` specifies the bytes. They are stable, and so is what `hivesync` re-exports of
//! this crate. The rest of its interface may change in any release.

#[cfg(target_endian = "big")]
compile_error!("hivesync supports little-endian CPUs only");

pub mod arp;
mod bits;
#[cfg(feature = "stf")]
mod compression;
mod cursor;
pub mod data;
pub mod document;
#[cfg(feature = "stf")]
mod dual;
pub mod durable;
mod error;
pub mod event;
#[cfg(feature = "stf")]
pub mod general;
pub mod health;
pub mod hello;
pub mod link;
pub mod param;
pub mod publisher;
mod simd;
#[cfg(feature = "stf")]
pub mod stf;
pub mod table;
pub mod token;

pub use error::{Error, Result};
