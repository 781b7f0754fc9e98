//! Requests and streams, as general frames in lanes of their own.
//!
//! `switchboard` and `streams` are the state machine, `parties` its lanes, and `exchange` the handle.

mod exchange;
mod incoming;
mod parties;
mod stream_io;
mod streams;
mod switchboard;
#[cfg(test)]
mod tests;

pub use exchange::Exchange;
pub use incoming::{Call, CallId, Incoming, Request, StreamId};
pub use stream_io::StreamIo;

/// The most bytes of a request's arguments, or of a reply. Use a stream for more.
pub const MAX_ARGUMENT_BYTES: usize = 65_000;
/// The most unanswered calls of one exchange.
pub const MAX_CALLS: usize = 65_536;
/// The most streams that one exchange writes, and that it reads.
pub const MAX_STREAMS: usize = 256;
/// The most that an exchange keeps for [`Exchange::next`] while it waits for something else. Further
/// requests get [`Fault::BUSY`](crate::Fault::BUSY).
pub const MAX_WAITING: usize = 1024;
/// How far a stream's writer may be ahead of its reader.
const STREAM_WINDOW_BYTES: usize = 96 << 10;
