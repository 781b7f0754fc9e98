//! What every handle of a node builds on.

use std::any::Any;
use std::sync::{Arc, Mutex, Weak};

use hivesync_shm::hive::{Mailbox, Member, WaitStrategy};

use crate::Key;
use crate::message::RecentIds;
use crate::message_filter::MessageFilter;

/// What a node's clones and handles share.
#[derive(Debug)]
pub(crate) struct Core {
    pub member: Arc<Member>,
    pub name: String,
    pub key: Key,
    /// Each handle starts with a copy.
    pub wait_strategy: WaitStrategy,
    pub lane_bytes: usize,
    pub topic_bytes: usize,
    pub message_filter: Option<MessageFilter>,
    /// Whether it publishes copies of its messages and requests.
    pub captures: bool,
    #[cfg(any(feature = "relay", feature = "requests"))]
    pub secret: crate::SecretKey,
    /// The hive that this node's helper nodes join, and how they wait.
    pub helpers: (crate::Hive, crate::WaitMode, std::time::Duration),
    /// The server of the node's parameters, while it has any.
    pub param_server: Mutex<Option<Weak<dyn Any + Send + Sync>>>,
    /// The ids of the durable messages that it has lately been given.
    pub durable_ids: Mutex<RecentIds>,
    /// The helper that hands its durable messages to the outbox, once it has sent any.
    #[cfg(feature = "requests")]
    pub outbox_client: Mutex<Option<Box<dyn Any + Send>>>,
    #[cfg(feature = "persist")]
    pub state_directory: Option<std::path::PathBuf>,
    /// One for each kind of lane. It is None while an inbox has it, and if the node does not use
    /// it.
    pub mailboxes: [Mutex<Option<Mailbox>>; 2],
}

/// Where a reader of a table or a topic begins.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Start {
    Newest,
    First,
}
