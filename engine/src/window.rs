//! Sliding-window limits.

use std::collections::VecDeque;
use std::time::Duration;

/// The window is divided into this many parts. Messages in one part are remembered together, and
/// expire with the last of them. So the limit is never too lenient, and memory use is bounded.
const PARTS: u32 = 120;

/// How much one sender may send in any period of a given length.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Rate {
    /// The most messages.
    pub messages: u64,
    /// The most bytes of payload.
    pub bytes: u64,
    /// The length.
    pub window: Duration,
}

impl Rate {
    /// So many messages and bytes in each `window`.
    pub const fn new(messages: u64, bytes: u64, window: Duration) -> Self {
        Self { messages, bytes, window }
    }
}

#[derive(Debug, Clone, Copy)]
struct Part {
    first: Duration,
    last: Duration,
    messages: u64,
    bytes: u64,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Window {
    parts: VecDeque<Part>,
    messages: u64,
    bytes: u64,
}

impl Window {
    /// Forgets the messages that are older than the window, and returns whether none is left.
    pub fn slide(&mut self, rate: Rate, now: Duration) -> bool {
        while let Some(part) =
            self.parts.front().filter(|part| now.saturating_sub(part.last) >= rate.window)
        {
            self.messages -= part.messages;
            self.bytes -= part.bytes;
            self.parts.pop_front();
        }
        self.parts.is_empty()
    }

    /// Counts a message if it is within the rate. One that is refused does not count.
    pub fn admits(&mut self, rate: Rate, len: usize, now: Duration) -> bool {
        self.slide(rate, now);
        let bytes = len as u64;
        if self.messages >= rate.messages || self.bytes + bytes > rate.bytes {
            return false;
        }
        self.messages += 1;
        self.bytes += bytes;
        match self
            .parts
            .back_mut()
            .filter(|part| now.saturating_sub(part.first) < rate.window / PARTS)
        {
            Some(part) => {
                part.last = now;
                part.messages += 1;
                part.bytes += bytes;
            }
            None => self.parts.push_back(Part { first: now, last: now, messages: 1, bytes }),
        }
        true
    }
}
