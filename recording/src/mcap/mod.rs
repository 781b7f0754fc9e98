//! MCAP. Each stream is a channel, and a new one whenever its fields or its schema change.
//!
//! The `mcap` crate parses the records. Its writer and its readers are not used: they keep an index
//! of every chunk's channels in memory, compress camera frames like all else, and cannot seek in a
//! file that has lost its summary.

mod channel;
mod json;
mod marks;
mod read;
mod ros2;
mod write;

pub use self::read::open;
pub(crate) use self::ros2::named_struct;
pub use self::ros2::{CdrRows, table_schema};
pub(crate) use self::write::{McapWriter, Profile};

/// What precedes a record's body: its opcode and its length.
const RECORD_HEADER_BYTES: usize = 9;
/// What precedes a message's data: its channel, sequence number and two times.
const MESSAGE_HEADER_BYTES: usize = 22;
/// The footer, and the magic bytes after it.
const FOOTER_BYTES: usize = RECORD_HEADER_BYTES + 20 + mcap::MAGIC.len();
