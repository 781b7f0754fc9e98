//! What a bridge has to tell its operator.

use std::collections::VecDeque;
use std::fmt;
use std::net::IpAddr;

use hivesync::TokenBucket;

use crate::{Backend, SECOND, Url};

/// Past this many unread events, the oldest are dropped.
const KEPT: usize = 1024;
/// Strangers can cause some kinds of event at will, so those are limited to this many a second,
/// after a burst.
const LIMITED_PER_SECOND: u64 = 1;
const LIMITED_BURST: u64 = 20;
/// A caller that keeps trying is reported once in this time, if it is among the last few that were
/// refused.
const REFUSAL_QUIET_NS: u64 = 60 * SECOND;
const REFUSALS_REMEMBERED: usize = 64;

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
    /// The host does not have a listener's address yet. The listener starts to work once it does.
    #[non_exhaustive]
    AddressAwaited {
        /// The address.
        address: Url,
    },
    /// It cannot listen at an address, and [keeps trying](crate::Config::retry_listening).
    #[non_exhaustive]
    NotListening {
        /// The address.
        address: Url,
        /// The whole error, with its remedy.
        reason: String,
    },
    /// It now listens at such an address.
    #[non_exhaustive]
    Listening {
        /// The address.
        address: Url,
    },
    /// A link has come up.
    #[non_exhaustive]
    Up {
        /// The peer's name.
        peer: String,
        /// The other end.
        address: Url,
    },
    /// The other end of a link that is up has a new address.
    #[non_exhaustive]
    Moved {
        /// The peer's name.
        peer: String,
        /// Where it is now, or [`Url::quic`] if the link now goes through a QUIC relay.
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
    /// Dialling has failed, for a different reason than last time. The bridge keeps trying.
    #[non_exhaustive]
    Unreachable {
        /// The peer's name.
        peer: String,
        /// Why.
        reason: String,
    },
    /// A caller was turned away. For one host and reason, this comes at most once a minute.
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
    /// The bridge has begun to announce one of its listeners by mDNS.
    #[non_exhaustive]
    Announcing {
        /// The name that it announces.
        name: String,
        /// The listener.
        address: Url,
    },
    /// mDNS cannot be used. The bridge keeps trying.
    #[non_exhaustive]
    NoMdns {
        /// Why.
        reason: String,
    },
    /// A link over QUIC is coming up one round trip sooner, since it resumes the last with 0-RTT.
    #[non_exhaustive]
    Resumed {
        /// The peer's name.
        peer: String,
    },
    /// The bridge takes calls through a QUIC relay, or cannot yet and keeps trying.
    #[non_exhaustive]
    QuicRelay {
        /// Which relay, once one has answered.
        url: Option<String>,
        /// Why not.
        problem: Option<String>,
    },
    /// The bridge's addresses are in the DHT, or are not yet and it keeps trying.
    #[non_exhaustive]
    Dht {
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
            Self::AddressAwaited { address } => write!(
                out,
                "this host does not have the address of {address} yet; it takes calls there once it has"
            ),
            Self::NotListening { reason, .. } => write!(out, "{reason}"),
            Self::Listening { address } => write!(out, "listening on {address}"),
            Self::Up { peer, address } => write!(out, "the link to {peer} is up ({address})"),
            Self::Moved { peer, address } if address.is_by_key() => {
                write!(out, "the link to {peer} has moved to a relay")
            }
            Self::Moved { peer, address } => {
                write!(out, "the link to {peer} has moved to {address}")
            }
            Self::Down { peer, reason } => write!(out, "the link to {peer} is down: {reason}"),
            Self::Unreachable { peer, reason } => write!(out, "cannot reach {peer} yet: {reason}"),
            Self::Refused { address, reason } => write!(out, "refused {address}: {reason}"),
            Self::Zenoh { problem: None } => out.write_str("joined the Zenoh network"),
            Self::Zenoh { problem: Some(why) } => {
                write!(out, "cannot join the Zenoh network yet: {why}")
            }
            Self::Announcing { name, address } => {
                write!(out, "announcing {address} by mDNS, as {name}")
            }
            Self::NoMdns { reason } => write!(out, "{reason}"),
            Self::Resumed { peer } => write!(out, "resuming the link to {peer} with 0-RTT"),
            Self::QuicRelay { url, problem } => {
                let relay =
                    url.as_ref().map_or("a QUIC relay".into(), |it| format!("the QUIC relay {it}"));
                match problem {
                    None => write!(out, "taking calls through {relay}"),
                    Some(why) => write!(out, "cannot take calls through {relay} yet: {why}"),
                }
            }
            Self::Dht { problem: None } => out.write_str("published its addresses in the DHT"),
            Self::Dht { problem: Some(why) } => write!(out, "cannot use the DHT yet: {why}"),
            Self::Problem { peer, reason } => write!(out, "{peer}: {reason}"),
        }
    }
}

#[derive(Debug)]
pub(crate) struct Events {
    queue: VecDeque<Event>,
    rate_limit: TokenBucket,
    /// Who was refused and why, and when that was told; the oldest first.
    refusals: VecDeque<(Option<IpAddr>, String, u64)>,
}

impl Default for Events {
    fn default() -> Self {
        let rate_limit = TokenBucket::new(LIMITED_PER_SECOND, LIMITED_BURST);
        Self { queue: VecDeque::new(), rate_limit, refusals: VecDeque::new() }
    }
}

impl Events {
    pub fn push(&mut self, event: Event) {
        if self.queue.len() == KEPT {
            self.queue.pop_front();
        }
        self.queue.push_back(event);
    }

    pub fn push_rate_limited(&mut self, now: u64, event: impl FnOnce() -> Event) {
        if self.rate_limit.take_one(now) {
            self.push(event());
        }
    }

    pub fn push_refusal(&mut self, now: u64, address: Url, reason: String) {
        self.refusals.retain(|&(.., told_at)| now.saturating_sub(told_at) < REFUSAL_QUIET_NS);
        let host = address.ip();
        let is_repeat = self.refusals.iter().any(|it| it.0 == host && it.1 == reason);
        if is_repeat || !self.rate_limit.take_one(now) {
            return;
        }
        if self.refusals.len() == REFUSALS_REMEMBERED {
            self.refusals.pop_front();
        }
        self.refusals.push_back((host, reason.clone(), now));
        self.push(Event::Refused { address, reason });
    }

    pub fn pop(&mut self) -> Option<Event> {
        self.queue.pop_front()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_caller_that_keeps_trying_is_told_of_once_a_minute() {
        let mut events = Events::default();
        let mut is_told = |second, address: &str, reason: &str| {
            events.push_refusal(second * SECOND, address.parse().unwrap(), reason.into());
            events.pop().is_some()
        };
        assert!(is_told(1, "tcp://10.0.0.1:1", "wrong key"));
        assert!(!is_told(2, "tcp://10.0.0.1:2", "wrong key"));
        assert!(is_told(3, "tcp://10.0.0.2:2", "wrong key"));
        assert!(is_told(4, "tcp://10.0.0.1:3", "no token"));
        assert!(is_told(61, "tcp://10.0.0.1:4", "wrong key"));
    }
}
