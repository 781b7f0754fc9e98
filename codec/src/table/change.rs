//! The changes that go into a frame, and those that come out of it.

/// A value that a frame replaced.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub struct Change {
    /// Its place among the table's values.
    pub position: u32,
    /// The bits that it had before.
    pub previous: u64,
}

/// A new tick, as an encoder is given it.
#[derive(Clone, Copy)]
pub(super) struct NewTick<'a> {
    pub tick: u32,
    pub image: &'a [u32],
    /// The words of `image` that may have changed, in rising order.
    pub touched: &'a [u32],
}
