//! Feeds decoders and readers of shared memory what no correct peer would write.
//!
//! Each function builds a sound state, and then damages and uses it as a script of arbitrary bytes
//! says. Errors are fine; a panic or a hang is a finding. Seeded tests and `cargo fuzz` share them.

mod data;
mod foreign_recordings;
mod frames;
mod hive;
mod links;
mod mcap_files;
mod policies;
mod requests;
mod rings;
mod store;
mod terms;
mod text_files;

pub use data::{params, schemas, typed_values};
pub use foreign_recordings::{sqlite_bag, ulog};
pub use frames::{arp_frame, table_frames};
pub use hive::hive_files;
pub use links::{link_bytes, rogue_peer};
pub use mcap_files::mcap_file;
pub use policies::{rogue_source, websocket_bytes};
pub use requests::requests;
pub use rings::{broadcast, lane, snapshot};
pub use store::rogue_store;
pub use terms::{general_frames, stf_term};
pub use text_files::text_file;

/// Arbitrary bytes, read as choices. They are all zero once the bytes run out.
struct Script<'a>(&'a [u8]);

impl<'a> Script<'a> {
    fn is_done(&self) -> bool {
        self.0.is_empty()
    }

    fn bytes(&mut self, most: usize) -> &'a [u8] {
        self.0.split_off(..most.min(self.0.len())).unwrap_or_default()
    }

    fn number(&mut self, len: usize) -> u64 {
        self.bytes(len).iter().fold(0, |number, &byte| number << 8 | u64::from(byte))
    }

    fn below(&mut self, limit: usize) -> usize {
        self.number(if limit > 256 { 3 } else { 1 }) as usize % limit.max(1)
    }

    /// A wrong word, and mostly a nearly right one, which gets past the first checks.
    fn spoil(&mut self, word: u64) -> u64 {
        match self.below(6) {
            0 => 0,
            1 => u64::MAX - self.number(1),
            2 => self.number(8),
            3 => word.wrapping_add((self.number(1) as i8 as u64) << (8 * self.below(8))),
            _ => word ^ 1 << self.below(64),
        }
    }

    /// Changes, adds or drops a few bytes.
    fn mutate(&mut self, bytes: &mut Vec<u8>) {
        for _ in 0..self.below(4) {
            let at = self.below(bytes.len() + 1);
            match (self.below(8), bytes.get_mut(at)) {
                (0, _) => bytes.truncate(at),
                (1, Some(byte)) => *byte = self.number(1) as u8,
                (2.., Some(byte)) => *byte ^= 1 << self.below(8),
                _ => drop(bytes.splice(at..at, self.bytes(4).iter().copied())),
            }
        }
    }
}
