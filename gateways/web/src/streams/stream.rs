//! What a session needs of each kind of stream.

use std::time::Duration;

use crate::batch::Records;

pub trait Stream {
    /// The time between its updates that the client has asked for.
    fn period(&self) -> Duration;

    /// Tells it that the client has slowed all its streams to this period, or no longer does.
    fn slow_down(&mut self, _period: Option<Duration>) {}

    /// Whether it must [collect](Stream::collect) between its updates.
    fn collects(&self) -> bool {
        false
    }

    /// Reads what would otherwise be overwritten before the next update.
    fn collect(&mut self) {}

    /// Adds whatever is new.
    fn update(&mut self, out: &mut Records<'_>);
}
