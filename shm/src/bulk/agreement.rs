//! Makes sure that the ends of one topic have found the same service.
//!
//! iceoryx2 finds a service by its files in `/tmp/iceoryx2`. A process that sees another `/tmp`, or
//! comes after those files were removed, would make a second service of that name and get nothing.
//! So the topic's anchor names the service in use, and each end holds a lock for the one that it has.

use crate::hive::{Anchor, Claim, FileName, Subject};
use crate::ordering::Relaxed;
use crate::{Result, hash};

/// The ends of one topic that use a service of one name.
#[derive(Debug)]
pub(super) struct Ends<'a> {
    anchor: &'a Anchor,
    name: &'a str,
}

impl<'a> Ends<'a> {
    pub fn new(anchor: &'a Anchor, name: &'a str) -> Self {
        Self { anchor, name }
    }

    /// It has the name too, so that ends which have chosen different names are left alone.
    fn lock_for(&self, instance: u64) -> FileName {
        FileName::Bulk(format!("{}#{instance:x}", self.name))
    }

    fn is_held(&self, instance: u64) -> bool {
        self.anchor.member().hive().is_locked(Subject::Use(&self.lock_for(instance)))
    }

    /// Whether a live end has the service open.
    pub fn any(&self) -> bool {
        self.is_held(self.anchor.service_word().load(Relaxed))
    }

    /// Joins them with the service that has this unique id. None if they have another.
    pub fn join(&self, id: u128) -> Result<Option<Claim>> {
        let (ours, word) = (hash(&id.to_le_bytes()), self.anchor.service_word());
        let claim = self.anchor.member().try_share(Subject::Use(&self.lock_for(ours)))?;
        loop {
            let theirs = word.load(Relaxed);
            if theirs != ours && self.is_held(theirs) {
                return Ok(None);
            }
            if word.compare_exchange(theirs, ours, Relaxed, Relaxed).is_ok() {
                return Ok(claim);
            }
        }
    }
}
