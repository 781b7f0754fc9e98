//! Lock-free structures over a region of words. Zeroed words are each one's empty state.

pub mod broadcast;
pub mod history;
pub mod lane;
mod pending;
mod shared_clock;
mod signal;
pub mod snapshot;
mod stamp;

pub use pending::PendingSet;
pub use shared_clock::{ClockReading, ClockSetting, SharedClock};
pub use signal::{Signal, Ticket, Wake};

/// The indexes of the bits that are set in word `index` of a bitmap.
pub(crate) fn set_bits(index: usize, mut bits: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lowest = (bits != 0).then(|| index * 64 + bits.trailing_zeros() as usize);
        bits &= bits.wrapping_sub(1);
        lowest
    })
}
