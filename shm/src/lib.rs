//! The shared-memory core of hivesync. It knows no protocol.
//!
//! - [`ring`]: lock-free structures over a [`Region`] of words. They touch no file, so `loom` and
//!   the fuzzers run the very code that ships.
//! - [`hive`]: the directory, its files, who is alive, and who sleeps on what.
//! - `bulk`, with that feature: frames that are lent from a pool, through iceoryx2.
//!
//! Any process may be killed or stopped at any instruction, and nothing read from a region is
//! trusted. This crate serves the `hivesync` crate and promises no stable interface of its own.

#[cfg(not(all(target_os = "linux", target_endian = "little", target_pointer_width = "64")))]
compile_error!("hivesync needs 64-bit little-endian Linux");

#[cfg(feature = "bulk")]
pub mod bulk;
pub mod clock;
mod error;
#[cfg(not(loom))]
pub mod hive;
mod line;
mod ordering;
mod region;
pub mod ring;

pub use error::{Error, Result};
#[cfg(loom)]
pub use ordering::Edge;
pub use region::{LINE_BYTES, Region};
pub use xxhash_rust::xxh3::xxh3_64 as hash;
