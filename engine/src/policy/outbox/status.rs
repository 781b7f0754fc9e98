//! What an outbox tells of itself.

use crate::Data;

/// The table in which a running outbox keeps its [`Status`].
pub const STATUS_TABLE: &str = "hivesync/outbox";

/// What waits in an outbox, and what has become of the rest since it started.
#[derive(Data, Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Status {
    /// How many messages wait.
    pub messages: u64,
    /// What their files take.
    pub bytes: u64,
    /// The most that they may take.
    pub max_bytes: u64,
    /// How many messages their receivers have acknowledged.
    pub delivered: u64,
    /// How many were dropped because their time to live had passed.
    pub expired: u64,
    /// How many were dropped because their receivers take nothing from their senders.
    pub refused: u64,
    /// How many were set aside because their files were damaged.
    pub damaged: u64,
    /// What waits for each destination. Of more than 64, it has those with the most messages.
    #[max_len = 64]
    pub backlogs: Vec<Backlog>,
}

/// What waits for one destination.
#[derive(Data, Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Backlog {
    /// Its name or key.
    #[max_len = 128]
    pub to: String,
    /// How many messages wait.
    pub messages: u64,
    /// What their files take.
    pub bytes: u64,
    /// When the oldest was stored, in nanoseconds since 1970.
    pub oldest_ns: u64,
    /// `offline`, `unacknowledged`, or `unsupported` if the way leads through an older bridge or
    /// a relay.
    #[max_len = 16]
    pub state: String,
}

impl Status {
    pub(super) fn set_backlogs(&mut self, mut backlogs: Vec<Backlog>) {
        self.messages = backlogs.iter().map(|backlog| backlog.messages).sum();
        self.bytes = backlogs.iter().map(|backlog| backlog.bytes).sum();
        backlogs.sort_by_key(|backlog| std::cmp::Reverse(backlog.messages));
        backlogs.truncate(64);
        self.backlogs = backlogs;
    }
}
