//! Long items, cut into short parts so that they hold up nothing else.

use hivesync_codec::link::Item;

use super::Turn;
use crate::error::{Violation, require};
use crate::transport::StreamId;

const PART_BYTES: usize = 1024;

/// Bytes that are on their way to the peer.
#[derive(Debug, Default)]
pub(super) struct OutgoingParts {
    /// What is to be sent, and how much of it has been.
    pending: Option<(Vec<u8>, usize)>,
}

impl OutgoingParts {
    pub fn begin(&mut self, bytes: Vec<u8>) {
        self.pending = Some((bytes, 0));
    }

    #[inline]
    pub fn is_done(&self) -> bool {
        self.pending.is_none()
    }

    /// Sends as many parts as there is room for, and returns whether that was all.
    #[inline]
    pub fn flush(&mut self, id: u64, stream: StreamId, turn: &mut Turn<'_>) -> bool {
        while let Some((bytes, sent)) = &mut self.pending
            && turn.has_room(stream)
        {
            let payload = &bytes[*sent..bytes.len().min(*sent + PART_BYTES)];
            *sent += payload.len();
            let is_last = *sent == bytes.len();
            turn.out.push(stream, &Item::Part { id, is_last, payload });
            self.pending.take_if(|_| is_last);
        }
        self.is_done()
    }
}

/// Bytes that are coming from the peer.
#[derive(Debug, Default)]
pub(super) struct IncomingParts(Vec<u8>);

impl IncomingParts {
    /// Adds a part, and after the last returns the whole.
    pub fn add(
        &mut self,
        payload: &[u8],
        is_last: bool,
        limit: usize,
    ) -> Result<Option<Vec<u8>>, Violation> {
        require(self.0.len() + payload.len() <= limit, "a listing or a description is too long")?;
        self.0.extend_from_slice(payload);
        Ok(is_last.then(|| std::mem::take(&mut self.0)))
    }
}
