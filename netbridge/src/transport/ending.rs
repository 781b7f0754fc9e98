//! Why a handshake or a link ends, in words for this side's operator and a code for the other's.

use hivesync::Key;
use hivesync_codec::link::CloseReason;

use crate::error::Violation;

#[derive(Debug, Clone)]
pub(crate) struct Ending {
    pub why: String,
    /// What to tell the other side.
    pub goodbye: Option<CloseReason>,
    /// Whether another link takes this one's place, so that nothing has gone wrong.
    pub is_routine: bool,
    /// Whether it had nothing to carry, and so may open again at once.
    pub is_idle: bool,
}

impl Ending {
    pub fn silent(why: impl Into<String>) -> Self {
        Self { why: why.into(), goodbye: None, is_routine: false, is_idle: false }
    }

    pub fn telling(reason: CloseReason, why: impl Into<String>) -> Self {
        Self {
            why: why.into(),
            goodbye: Some(reason),
            is_routine: reason == CloseReason::DUPLICATE,
            is_idle: reason == CloseReason::IDLE,
        }
    }

    pub fn duplicate() -> Self {
        Self::telling(CloseReason::DUPLICATE, "both sides have dialled, and the other link stays")
    }

    pub fn idle() -> Self {
        Self::telling(CloseReason::IDLE, "it has had nothing to carry")
    }

    pub fn told(reason: CloseReason) -> Self {
        Self::silent(match reason {
            CloseReason::DUPLICATE => return Self { goodbye: None, ..Self::duplicate() },
            CloseReason::IDLE => return Self { goodbye: None, ..Self::idle() },
            CloseReason::STOPPING => "its bridge has stopped",
            CloseReason::NOT_ALLOWED => {
                "it does not allow this bridge's key; add that as a peer over there"
            }
            CloseReason::REPLACED => {
                "another bridge has called it with this key; give each host its own"
            }
            CloseReason::VIOLATION => "it could not accept what this side sent; see its log",
            CloseReason::RECONFIGURED => "it has changed its settings for this hive",
            CloseReason::UNAUTHORIZED => {
                "it requires a token, and takes none that this side has; see its log"
            }
            _ => "it has closed the link",
        })
    }
}

impl From<Violation> for Ending {
    fn from(violation: Violation) -> Self {
        Self::telling(CloseReason::VIOLATION, format!("it has broken the protocol: {violation}"))
    }
}

/// Why a caller that has this key is turned away.
pub(crate) fn not_allowed(key: Key) -> String {
    format!("its key {key} is not allowed; add it as a peer if it is yours")
}
