//! Bytes for every subscriber.
//!
//! Each publisher takes a *seat*: a broadcast ring that outlives it and serves the next. So no
//! publisher can hold up another, and one that exits at once is still heard.

mod publisher;
mod subscriber;

pub use publisher::Publisher;
pub use subscriber::{Sample, Subscriber};

use crate::limits::MAX_PUBLISHERS;

/// The seats that exist, given the edition of the topic's anchor.
pub(crate) fn seats(edition: u64) -> impl Iterator<Item = usize> {
    (0..MAX_PUBLISHERS).filter(move |seat| edition >> seat & 1 != 0)
}
