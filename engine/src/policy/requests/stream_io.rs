//! An exchange's streams.

use std::io;
use std::time::Duration;

use hivesync_codec::general::{GeneralFrame, MessageType};

use super::remotes::Remotes;
use super::rpc_state::Wait;
use super::streams::Streams;
use super::{Call, Exchange, Incoming, StreamId};
use crate::{Error, Fault, Result};

/// Streams carry any number of bytes one way. After a time-out, [`Incoming::Ready`]
/// says when to try again. Any other error ends the stream.
impl Exchange {
    /// Opens a stream to one of a node's methods. If that is refused, a later write says so.
    pub fn open_stream(&mut self, call: Call<'_>) -> Result<StreamId> {
        let to = self.remotes.reach(call.to)?;
        let id = self.state.streams.open(to.clone())?;
        let mut envelope = GeneralFrame::new(MessageType::StreamStart, &[][..]);
        envelope.stream = Some(id.0);
        // Its data goes by the usual lane, and must not be overtaken by its end or overtake its start.
        let sent = self.state.invoke(
            &to,
            Call { urgent: false, ..call },
            envelope,
            Wait::default(),
            &mut self.remotes,
        );
        sent.map(|()| id).inspect_err(|error| self.cancel(id, &Fault::new(Fault::CANCELLED, error)))
    }

    /// Drops a pending `Ready` notice. A program that retries by itself never reads them, so they
    /// would pile up.
    fn withdraw_ready(&mut self, id: StreamId) {
        self.state.incoming.retain(|it| !matches!(it, Incoming::Ready(ready) if *ready == id));
    }

    fn on_stream<T>(
        &mut self,
        id: StreamId,
        timeout: Duration,
        mut step: impl FnMut(&mut Streams, &mut Remotes) -> Result<Option<T>>,
    ) -> Result<T> {
        let outcome = self.until(timeout, |it| step(&mut it.state.streams, &mut it.remotes));
        self.withdraw_ready(id);
        if matches!(outcome, Err(Error::TimedOut)) {
            self.state.streams.mark_stuck(id);
        }
        outcome
    }

    /// Waits until the reader has room, sends what fits, and returns how much that was.
    pub fn write(&mut self, stream: StreamId, bytes: &[u8], timeout: Duration) -> Result<usize> {
        self.on_stream(stream, timeout, |streams, sink| streams.write(stream, bytes, sink))
    }

    /// Ends a stream, and waits until its reader has read it to the end.
    pub fn finish(&mut self, stream: StreamId, timeout: Duration) -> Result<()> {
        self.on_stream(stream, timeout, |streams, sink| streams.finish(stream, sink))
    }

    /// Waits for bytes, and returns how many it has read. 0 is the end: a stream whose writer has
    /// died or cancelled gives an error instead.
    pub fn read(&mut self, stream: StreamId, out: &mut [u8], timeout: Duration) -> Result<usize> {
        self.on_stream(stream, timeout, |streams, sink| streams.read(stream, out, sink))
    }

    /// Gives up a stream, from either end, and tells the other why.
    pub fn cancel(&mut self, stream: StreamId, fault: &Fault) {
        self.state.streams.cancel(stream, fault, &mut self.remotes);
        self.withdraw_ready(stream);
    }

    /// A stream as an [`io::Read`] or an [`io::Write`], each of whose calls waits up to `timeout`.
    pub fn stream_io(&mut self, stream: StreamId, timeout: Duration) -> StreamIo<'_> {
        StreamIo { exchange: self, stream, timeout, has_ended: false }
    }
}

/// One of an exchange's streams, for [`io::copy`] and its like.
#[derive(Debug)]
pub struct StreamIo<'a> {
    exchange: &'a mut Exchange,
    stream: StreamId,
    timeout: Duration,
    has_ended: bool,
}

fn io_error(error: Error) -> io::Error {
    let timed_out = matches!(error, Error::TimedOut);
    io::Error::new(
        if timed_out { io::ErrorKind::TimedOut } else { io::ErrorKind::BrokenPipe },
        error,
    )
}

impl io::Read for StreamIo<'_> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        if self.has_ended || out.is_empty() {
            return Ok(0);
        }
        let len = self.exchange.read(self.stream, out, self.timeout).map_err(io_error)?;
        self.has_ended = len == 0;
        Ok(len)
    }
}

impl io::Write for StreamIo<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.exchange.write(self.stream, bytes, self.timeout).map_err(io_error)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.exchange.flush(self.timeout).map_err(io_error)
    }
}
