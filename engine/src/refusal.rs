//! Tells a reader once that what it reads is not coming from its peer.

use std::sync::Arc;

use hivesync_shm::hive::{AnchorView, Refusal};

use crate::Error;

/// Whether a reader has been told of the present refusal.
#[derive(Debug, Default)]
pub(crate) struct RefusalNotice {
    reported: bool,
}

impl RefusalNotice {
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

/// Fails if the table or topic `name` is refused.
#[cold]
pub(crate) fn check(anchor: &AnchorView, name: impl Into<Arc<str>>) -> Result<(), Error> {
    match anchor.refusal() {
        None => Ok(()),
        Some(Refusal::NotExported) => Err(Error::Refused { name: name.into() }),
        Some(Refusal::Failed(cause)) => Err(Error::NotMirrored { name: name.into(), cause }),
    }
}
