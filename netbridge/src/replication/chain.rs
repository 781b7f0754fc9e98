//! Updates over a carrier that loses and reorders them.
//!
//! Each builds on the *base*: the last tick that both sides are known to have kept. One update at a
//! time is the *candidate*, which the receiver keeps too, and which becomes the base once it is
//! acknowledged. So each side holds two images, however long the round trip.

use hivesync_codec::link::Stamp;

/// A tick that later updates may build on.
#[derive(Debug, Default)]
pub(super) struct Kept {
    /// The update that carried it; 0 if there is none.
    pub sequence: u64,
    pub stamp: Stamp,
    pub image: Vec<u32>,
}

#[derive(Debug, Default)]
pub(super) struct Images {
    pub base: Kept,
    pub candidate: Kept,
    /// The last update sent, or the highest received.
    pub newest: u64,
}

impl Images {
    pub fn keep(&mut self, sequence: u64, stamp: Stamp, image: &[u32]) {
        self.candidate.sequence = sequence;
        self.candidate.stamp = stamp;
        image.clone_into(&mut self.candidate.image);
    }

    /// Makes the candidate the base, if it is this update.
    pub fn promote(&mut self, sequence: u64) {
        if sequence != 0 && self.candidate.sequence == sequence {
            std::mem::swap(&mut self.base, &mut self.candidate);
            self.candidate.sequence = 0;
        }
    }
}
