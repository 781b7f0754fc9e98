//! The boundary between the transport and the layer that gives it something to carry.

use hivesync::Key;
use hivesync_codec::link::Item;

use hivesync::clock::ClockOffset;

use super::channel::{PeerClock, Sending};
use super::ending::Ending;
use crate::Url;
use crate::error::Violation;
use crate::event::Events;

/// Identifies a peer for as long as it is configured. The numbers stay small, since each is used again.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct PeerId(pub u64);

impl PeerId {
    #[inline]
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// What an application says of itself in a link's greeting.
#[derive(Debug, Clone)]
pub(crate) struct Introduction {
    /// The application's own key, which is not the bridge's.
    pub key: Key,
    /// That key's signature of this link's challenge. The transport checks it.
    pub proof: [u8; 64],
    /// Empty if it has none.
    pub token: Vec<u8>,
    pub capabilities: u64,
}

/// A link that is up, as the application uses it.
pub(crate) struct Streams<'a> {
    pub out: &'a mut Sending,
    pub clock: &'a PeerClock,
}

/// Finds a peer's link.
pub(crate) trait Links {
    /// None while the link is down. The link gets a visit, which sends what has been queued.
    fn streams(&mut self, peer: PeerId) -> Option<Streams<'_>>;

    /// Gives the link a visit in this turn, because there may be something to send on it.
    fn visit(&mut self, peer: PeerId);
}

/// What has crossed a peer's links, in packets.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct PacketCounts {
    pub connections: u64,
    pub bytes_sent: u64,
    pub bytes_received: u64,
    pub packets_sent: u64,
    pub packets_lost: u64,
    pub packets_rejected: u64,
}

/// What an operator is shown of a peer.
#[derive(Debug, Default)]
pub(crate) struct PeerStatus {
    /// The other end of the last link.
    pub address: String,
    /// Why the link is down.
    pub problem: String,
    /// None while the link is down.
    pub round_trip_ns: Option<u64>,
    /// Between the clocks of the link's two ends. None until that has been measured.
    pub clock_offset: Option<ClockOffset>,
    pub counts: PacketCounts,
}

/// Whether a link would open if the application wanted it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum OnDemand {
    /// No carrier has discovered the peer.
    Undiscovered,
    /// The peer is there, but dialling it has just failed.
    BackingOff,
    Ready,
}

/// The layer above the transport. In a bridge, that is replication.
pub(crate) trait Application {
    /// What [`Application::admit`] has found out, for [`Application::link_up`].
    type Permit;

    /// Introduces this side, and proves its key by signing `challenge`.
    fn introduce(&self, challenge: &[u8]) -> Introduction;

    /// Decides whether a peer that has introduced itself from `address` may have a link.
    fn admit(
        &mut self,
        peer: PeerId,
        theirs: &Introduction,
        address: &Url,
    ) -> Result<Self::Permit, Ending>;

    fn link_up(
        &mut self,
        peer: PeerId,
        theirs: &Introduction,
        permit: Self::Permit,
        streams: Streams<'_>,
    );

    /// The other end of a link that is up has a new address. An error ends the link.
    fn link_moved(&mut self, peer: PeerId, address: &Url) -> Result<(), Ending>;

    /// Takes an item that has come. A violation ends the link.
    fn receive(
        &mut self,
        peer: PeerId,
        item: Item<'_>,
        streams: Streams<'_>,
    ) -> Result<(), Violation>;

    /// `reopens` is true if the link only closes for being idle, and opens again on demand.
    fn link_down(&mut self, peer: PeerId, reopens: bool, streams: Streams<'_>);

    /// Whether this side has a reason to open a link that only opens on demand.
    fn wants_link(&self, peer: PeerId) -> bool;

    /// Whether either side is using the link.
    fn is_using_link(&self, peer: PeerId) -> bool;

    fn show_status(&mut self, peer: PeerId, status: &PeerStatus);

    /// Where the transport leaves its events for the operator.
    fn events(&mut self) -> &mut Events;
}
