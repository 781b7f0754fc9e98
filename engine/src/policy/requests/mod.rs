//! Requests and streams: calling another node's methods and waiting for its reply. They travel in
//! lanes of their own, apart from the node's messages.
//!
//! `rpc_state` and `streams` are the state machine, `remotes` has its lanes, and `exchange` is the
//! handle.

mod exchange;
mod frame_sink;
mod helper;
mod incoming;
mod remotes;
mod rpc_state;
mod stream_io;
mod streams;
#[cfg(test)]
mod tests;

pub use exchange::Exchange;
pub(crate) use helper::join_helper;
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
