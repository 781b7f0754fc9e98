//! What a bridge has to tell its operator.

use std::collections::VecDeque;
use std::fmt;

use hivesync::gateway::Bucket;

use crate::{Backend, Url};

/// Past this many unread events, the oldest are dropped.
const KEPT: usize = 1024;
/// Others can cause some kinds at will, so a second has only this many of those, after a burst.
const PROVOKED_PER_SECOND: u64 = 1;
const PROVOKED_BURST: u64 = 20;

/// Something that has happened. As text it is one line, with its cause and remedy.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// The kernel lacks or denies the back end that was asked for. This comes once.
    #[non_exhaustive]
    Fallback {
        /// The one in use.
        backend: Backend,
        /// Why.
        reason: String,
    },
    /// A link has come up.
    #[non_exhaustive]
    Up {
        /// The peer's name.
        peer: String,
        /// The other end.
        address: Url,
    },
    /// A link has gone down.
    #[non_exhaustive]
    Down {
        /// The peer's name.
        peer: String,
        /// Why.
        reason: String,
    },
    /// Dialling has failed, for another reason than the last time. The bridge keeps trying.
    #[non_exhaustive]
    Unreachable {
        /// The peer's name.
        peer: String,
        /// Why.
        reason: String,
    },
    /// A caller was turned away.
    #[non_exhaustive]
    Refused {
        /// Its address.
        address: Url,
        /// Why.
        reason: String,
    },
    /// The bridge has joined its Zenoh network, or cannot yet and keeps trying.
    #[non_exhaustive]
    Zenoh {
        /// Why not.
        problem: Option<String>,
    },
    /// Something cannot cross a link that is otherwise sound.
    #[non_exhaustive]
    Problem {
        /// The peer's name.
        peer: String,
        /// What, and why.
        reason: String,
    },
}

impl fmt::Display for Event {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Fallback { backend, reason } => {
                write!(out, "falling back on {backend}: {reason}")
            }
            Self::Up { peer, address } => write!(out, "the link to {peer} is up ({address})"),
            Self::Down { peer, reason } => write!(out, "the link to {peer} is down: {reason}"),
            Self::Unreachable { peer, reason } => write!(out, "cannot reach {peer} yet: {reason}"),
            Self::Refused { address, reason } => write!(out, "refused {address}: {reason}"),
            Self::Zenoh { problem: None } => out.write_str("joined the Zenoh network"),
            Self::Zenoh { problem: Some(why) } => {
                write!(out, "cannot join the Zenoh network yet: {why}")
            }
            Self::Problem { peer, reason } => write!(out, "{peer}: {reason}"),
        }
    }
}

#[derive(Debug)]
pub(crate) struct Events {
    queue: VecDeque<Event>,
    provoked: Bucket,
}

impl Default for Events {
    fn default() -> Self {
        Self { queue: VecDeque::new(), provoked: Bucket::new(PROVOKED_PER_SECOND, PROVOKED_BURST) }
    }
}

impl Events {
    pub fn push(&mut self, event: Event) {
        if self.queue.len() == KEPT {
            self.queue.pop_front();
        }
        self.queue.push_back(event);
    }

    pub fn push_provoked(&mut self, now: u64, event: impl FnOnce() -> Event) {
        if self.provoked.take_one(now) {
            self.push(event());
        }
    }

    pub fn pop(&mut self) -> Option<Event> {
        self.queue.pop_front()
    }
}
