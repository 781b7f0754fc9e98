//! Makes sure that all publishers and subscribers of one topic have opened the same service.
//!
//! iceoryx2 finds a service by its files in `/tmp/iceoryx2`. A process that sees another `/tmp`, or
//! starts after those files were removed, would create a second service of the same name and
//! receive nothing. So the topic's control block records which service is in use, and each end (a
//! publisher or a subscriber) holds a lock named after the service that it has open.

use crate::hive::{ControlBlock, FileName, LockGuard, LockTarget};
use crate::ordering::Relaxed;
use crate::{Result, hash};

/// The ends of one topic that use a service of one name.
#[derive(Debug)]
pub(super) struct Ends<'a> {
    control: &'a ControlBlock,
    name: &'a str,
}

impl<'a> Ends<'a> {
    pub fn new(control: &'a ControlBlock, name: &'a str) -> Self {
        Self { control, name }
    }

    /// The lock's name includes the service's name, so ends that chose different names do not
    /// conflict.
    fn lock_for(&self, instance: u64) -> FileName {
        FileName::Bulk(format!("{}#{instance:x}", self.name))
    }

    fn is_held(&self, instance: u64) -> bool {
        self.control.member().hive().is_locked(LockTarget::Use(&self.lock_for(instance)))
    }

    /// Whether a live end has the service open.
    pub fn any(&self) -> bool {
        self.is_held(self.control.service_word().load(Relaxed))
    }

    /// Registers an end that has opened the service with this unique id. Returns None if the other
    /// ends have a different service open.
    pub fn join(&self, id: u128) -> Result<Option<LockGuard>> {
        let ours = hash(&id.to_le_bytes());
        let word = self.control.service_word();
        let lock = self.control.member().try_lock_shared(LockTarget::Use(&self.lock_for(ours)))?;
        loop {
            let theirs = word.load(Relaxed);
            if theirs != ours && self.is_held(theirs) {
                return Ok(None);
            }
            if word.compare_exchange(theirs, ours, Relaxed, Relaxed).is_ok() {
                return Ok(lock);
            }
        }
    }
}
