//! The receiving end of one stream.

use std::collections::BTreeMap;

use hivesync_codec::link::Item;

use super::CHUNK_WINDOW;
use super::outbound::KEPT_BYTES;
use crate::error::{Violation, require};

#[derive(Debug, Default)]
pub(crate) struct Inbound {
    /// The start of an item. It grows only with bytes that have come, whatever length is declared.
    partial: Vec<u8>,
    is_paused: bool,
    next_index: u64,
    early: BTreeMap<u64, Vec<u8>>,
}

/// Takes an item, and returns whether to go on to the next.
type Each<'a> = &'a mut dyn FnMut(Item<'_>) -> Result<bool, Violation>;

/// Returns how many bytes the items took, and whether to go on.
#[inline]
fn split(bytes: &[u8], limit: usize, each: Each<'_>) -> Result<(usize, bool), Violation> {
    let mut rest = bytes;
    let mut goes_on = true;
    while goes_on && let Some(item) = Item::take(&mut rest, limit)? {
        goes_on = each(Item::parse(item)?)?;
    }
    Ok((bytes.len() - rest.len(), goes_on))
}

impl Inbound {
    /// Takes a chunk, and hands over each item that is now whole. None may be longer than `limit`.
    #[inline]
    pub fn accept(
        &mut self,
        index: Option<u64>,
        bytes: &[u8],
        limit: usize,
        each: Each<'_>,
    ) -> Result<(), Violation> {
        match index.unwrap_or(self.next_index).checked_sub(self.next_index) {
            None => Ok(()),
            Some(0) => {
                self.next_index += 1;
                let mut taken = 0;
                if self.partial.is_empty() && !self.is_paused {
                    let goes_on;
                    (taken, goes_on) = split(bytes, limit, each)?;
                    self.is_paused = !goes_on;
                }
                self.partial.extend_from_slice(&bytes[taken..]);
                self.drain(limit, each)
            }
            Some(ahead) => {
                require(ahead < CHUNK_WINDOW, "a chunk is past the window")?;
                self.early.insert(self.next_index + ahead, bytes.into());
                Ok(())
            }
        }
    }

    /// Goes on after an item that asked not to.
    pub fn resume(&mut self, limit: usize, each: Each<'_>) -> Result<(), Violation> {
        self.is_paused = false;
        self.drain(limit, each)
    }

    #[inline]
    fn drain(&mut self, limit: usize, each: Each<'_>) -> Result<(), Violation> {
        while let Some(bytes) = self.early.remove(&self.next_index) {
            self.partial.extend(bytes);
            self.next_index += 1;
        }
        if !(self.partial.is_empty() || self.is_paused) {
            let (taken, goes_on) = split(&self.partial, limit, each)?;
            self.is_paused = !goes_on;
            self.partial.drain(..taken);
            if taken > 0 {
                self.partial.shrink_to(KEPT_BYTES);
            }
        }
        Ok(())
    }
}
