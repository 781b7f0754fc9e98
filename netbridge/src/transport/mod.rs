//! Secure, reliable links between bridges. This half of the bridge knows nothing of hives.
//!
//! It is a state machine: packets and the time go in, and [`Action`]s come out. It opens no socket
//! and reads no clock, and its only randomness outside the key exchange comes from a seed.
//!
//! | File | Job |
//! |---|---|
//! | `endpoint` | Owns everything below, and gives each peer at most one link |
//! | `peer` | When and where to dial a peer |
//! | `handshake`, `secure`, `limiter` | The key exchange, and how many may begin in a second |
//! | `connection`, `channel` | Encrypted packets, and the streams of items that they carry |
//! | `application` | What the transport asks of the layer above it |

mod application;
mod channel;
mod connection;
mod ending;
mod endpoint;
mod handshake;
mod limiter;
mod outbox;
mod path;
mod peer;
mod records;
mod secure;

pub(crate) use application::{
    Application, Introduction, Links, OnDemand, PeerId, PeerStatus, Streams,
};
pub(crate) use channel::{PeerClock, Sending};
pub(crate) use ending::Ending;
pub(crate) use endpoint::{Endpoint, EndpointConfig};
pub use outbox::Action;
pub use path::{Path, PathId};
pub(crate) use peer::PeerConfig;
