//! Tells a reader once that a peer has refused what it reads.

use hivesync_shm::hive::AnchorView;

#[derive(Debug, Default)]
pub(crate) struct Refusal {
    reported: bool,
}

impl Refusal {
    #[inline(always)]
    pub fn is_new(&self, anchor: &AnchorView) -> bool {
        anchor.is_refused() && !self.reported
    }

    /// Whether it is new, which it then no longer is.
    #[inline(always)]
    pub fn take(&mut self, anchor: &AnchorView) -> bool {
        let refused = anchor.is_refused();
        !std::mem::replace(&mut self.reported, refused) && refused
    }
}
