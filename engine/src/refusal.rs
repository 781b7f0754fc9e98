//! Tells a reader once that what it reads is not coming from its peer.

use std::sync::Arc;

use hivesync_shm::hive::{ControlView, Refusal};

use crate::Error;

/// Whether a reader has been told of the present refusal.
#[derive(Debug, Default)]
pub(crate) struct RefusalNotice {
    reported: bool,
}

impl RefusalNotice {
    #[inline(always)]
    pub fn is_new(&self, control: &ControlView) -> bool {
        control.is_refused() && !self.reported
    }

    /// Returns whether the refusal is new, and marks it as reported.
    #[inline(always)]
    pub fn take(&mut self, control: &ControlView) -> bool {
        let refused = control.is_refused();
        !std::mem::replace(&mut self.reported, refused) && refused
    }
}

/// Fails if the table or topic `name` is refused.
#[cold]
pub(crate) fn check(control: &ControlView, name: impl Into<Arc<str>>) -> Result<(), Error> {
    match control.refusal() {
        None => Ok(()),
        Some(Refusal::NotExported) => Err(Error::Refused { name: name.into() }),
        Some(Refusal::Failed(cause)) => Err(Error::NotMirrored { name: name.into(), cause }),
    }
}
