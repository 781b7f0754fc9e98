//! Extends a hive to other hosts. With a [`Bridge`] at each end, a program reads
//! `rover:arm/joints` or sends to `rover:arm` with the calls that it uses locally.
//!
//! `hivesync serve` runs one for a whole hive. For the lowest latency, a program runs its own, and
//! waits through it:
//!
//! ```no_run
//! use std::time::Duration;
//!
//! use hivesync::{Node, SecretKey};
//! use hivesync_netbridge::{Bridge, Config, Peer};
//!
//! # let rover_key = SecretKey::generate()?.public();
//! let rover = Peer::new("rover", rover_key).connect("tcp://rover.local:7420".parse()?);
//! let mut bridge = Bridge::start(Config::new(SecretKey::load("base.key")?).peers([rover]))?;
//! let mut joints = Node::join("planner")?.watch("rover:arm/joints")?;
//! while bridge.wait(&mut [&mut joints], Duration::from_secs(5))?.is_some() {
//!     println!("tick {}", joints.next(Duration::ZERO)?.tick());
//! }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

#[cfg(feature = "relay")]
mod arp;
mod bridge;
mod carrier;
mod config;
#[cfg(feature = "discovery")]
mod discovery;
mod driver;
mod error;
mod event;
mod hub;
mod listen;
mod lookup;
mod pattern;
mod peer;
mod replication;
mod service;
mod transport;
mod url;

#[cfg(feature = "relay")]
pub use arp::RelayConfig;
pub use bridge::Bridge;
#[cfg(feature = "quic")]
pub use carrier::quic::{QuicConfig, QuicRelay, QuicRelayConfig, QuicRelayUrl};
#[cfg(feature = "zenoh")]
pub use carrier::zenoh::{Sighting, ZenohConfig};
pub use config::Config;
#[cfg(feature = "discovery")]
pub use discovery::{Announcement, scout_mdns};
pub use driver::Backend;
pub use error::{Error, Result};
pub use event::Event;
pub use listen::{AddressState, listen_tcp};
pub use lookup::Lookup;
pub use pattern::Pattern;
pub use peer::Peer;
pub use service::Priority;
pub use url::{Carrier, Url};

/// A bridge without sockets or a clock, for tests that simulate a network. It may change in any release.
#[cfg(feature = "simulation")]
pub mod simulation {
    #[cfg(feature = "relay")]
    pub use crate::arp::websocket::{Message, Reader};
    pub use crate::hub::Hub;
    pub use crate::replication::Clocks;
    pub use crate::transport::{Action, Finding, Path, PathId};
}

/// Every limit of a bridge.
pub mod limits {
    /// The most peers of one bridge.
    pub const MAX_PEERS: usize = 4096;
    /// The most tables and topics that cross one link in one direction.
    pub const MAX_SUBSCRIPTIONS: usize = 4096;
    /// The longest frame of a bulk topic that crosses a link.
    pub const MAX_FRAME_BYTES: usize = 256 << 20;
    /// The most addresses of one peer that are kept from mDNS, and from DNS.
    pub const MAX_FOUND_ADDRESSES: usize = 32;
    /// The most unfinished handshakes. One more ends the oldest.
    pub const MAX_HANDSHAKES: usize = 256;
    /// The most handshakes that are begun in a second, and in one burst.
    pub const HANDSHAKES_PER_SECOND: u64 = 500;
    /// The same from one address.
    pub const HANDSHAKES_PER_SECOND_PER_ADDRESS: u64 = 128;
}

const MILLISECOND: u64 = 1_000_000;
const SECOND: u64 = 1_000 * MILLISECOND;
