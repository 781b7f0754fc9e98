//! What every handle of a node builds on.

use std::sync::{Arc, Mutex};

use hivesync_shm::hive::{Mailbox, Member, Patience};

use crate::Key;
use crate::screen::Screen;

/// What a node's clones and handles share.
#[derive(Debug)]
pub(crate) struct Core {
    pub member: Arc<Member>,
    pub name: String,
    pub key: Key,
    /// Each handle starts with a copy.
    pub patience: Patience,
    pub lane_bytes: usize,
    pub topic_bytes: usize,
    pub screen: Option<Screen>,
    #[cfg(any(feature = "relay", feature = "events"))]
    pub secret: crate::SecretKey,
    /// Where its helpers join, and how they wait.
    #[cfg(feature = "events")]
    pub helpers: (crate::Hive, crate::WaitMode, std::time::Duration),
    /// For each door. None while an inbox has it, and if the node does not use it.
    pub mailboxes: [Mutex<Option<Mailbox>>; 2],
}
