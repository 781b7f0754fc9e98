//! How one message is to be sent.

use std::time::Duration;

/// The options of [`Node::send_with`](crate::Node::send_with). The default is as [`Node::send`](crate::Node::send).
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct SendOptions {
    /// Whether it [overtakes](crate::Sender::urgent) a link's other traffic. Urgent messages keep
    /// their order among themselves.
    pub urgent: bool,
    /// Its [time to live](crate::Sender::time_to_live).
    pub time_to_live: Option<Duration>,
    /// How long to wait for room.
    pub timeout: Duration,
}

impl SendOptions {
    /// Makes it urgent.
    #[must_use]
    pub fn urgent(self) -> Self {
        Self { urgent: true, ..self }
    }

    /// Gives it a time to live.
    #[must_use]
    pub fn time_to_live(self, time: Duration) -> Self {
        Self { time_to_live: Some(time), ..self }
    }

    /// Waits this long for room.
    #[must_use]
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }
}
