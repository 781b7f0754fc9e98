//! Secure, reliable links between bridges. This half of the bridge knows nothing of hives.
//!
//! It is a state machine: packets and the time go in, and [`Action`]s come out. It opens no socket
//! and reads no clock, and its only randomness outside the key exchange comes from a seed.
//!
//! | File | Job |
//! |---|---|
//! | `endpoint` | Owns everything below, and gives each peer at most one link |
//! | `agenda` | When each link next needs a visit |
//! | `peer`, `search` | When and where to dial a peer |
//! | `handshake`, `secure`, `limiter` | The key exchange, and how many may begin in a second |
//! | `connection`, `channel` | Encrypted packets, and the streams of items that they carry |
//! | `greeting`, `rekey`, `migration` | A connection's first item, its new keys, and its new addresses |
//! | `congestion` | How fast a connection may send |
//! | `quic` | What takes the place of those where QUIC is the carrier |
//! | `application` | What the transport asks of the layer above it |

mod agenda;
mod application;
mod channel;
mod congestion;
mod connection;
mod ending;
mod endpoint;
mod greeting;
mod handshake;
mod limiter;
mod migration;
mod outbox;
mod path;
mod peer;
#[cfg(feature = "quic")]
pub(crate) mod quic;
mod records;
mod rekey;
mod search;
mod secure;

pub(crate) use application::{
    Application, Introduction, Links, OnDemand, PeerId, PeerStatus, Streams,
};
pub(crate) use channel::{Level, PeerClock, Sending, StreamId};
#[cfg(feature = "quic")]
pub(crate) use congestion::{Acknowledged, Bbr, Departure};
pub(crate) use ending::Ending;
#[cfg(feature = "quic")]
pub(crate) use ending::not_allowed;
pub use endpoint::Finding;
pub(crate) use endpoint::{Endpoint, EndpointConfig};
#[cfg(feature = "quic")]
pub(crate) use limiter::HandshakeLimiter;
pub use outbox::Action;
pub use path::{Path, PathId};
pub(crate) use peer::PeerConfig;
