//! The paths that are measured. Each writes its whole payload and reads the whole of the other's.

mod bridged;
mod bulk;
mod events;
mod floor;
mod messages;
mod requests;
mod socket;
mod tables;
mod typed;

use std::time::Duration;

pub use bridged::{Bridged, RawTcp};
pub use bulk::Frames;
pub use events::{Ephemeral, Signatures};
pub use floor::Floor;
pub use messages::{Messages, Topics};
pub use requests::Requests;
pub use socket::UnixSocket;
pub use tables::{Changes, Reading, Tables};
pub use typed::Structs;

/// After this the other process is taken for dead.
pub const TIMEOUT: Duration = Duration::from_secs(20);

/// A payload of this size is written and read without a loop, as a small struct would be. Some peers
/// have sizes that are fixed when they are compiled, and would otherwise do less work than the rest.
const SMALL_BYTES: usize = 32;

#[inline(always)]
pub fn fill(payload: &mut [u8], sequence: u64) {
    let fill = |payload: &mut [u8]| payload.as_chunks_mut().0.fill(sequence.to_le_bytes());
    if payload.len() == SMALL_BYTES { fill(&mut payload[..SMALL_BYTES]) } else { fill(payload) }
}

#[inline(always)]
pub fn stands_for(payload: &[u8], sequence: u64) -> bool {
    let check = |payload: &[u8]| {
        let words = payload.as_chunks().0.iter().map(|word| u64::from_le_bytes(*word));
        !payload.is_empty() && words.fold(0, |wrong, word| wrong | (word ^ sequence)) == 0
    };
    if payload.len() == SMALL_BYTES { check(&payload[..SMALL_BYTES]) } else { check(payload) }
}
