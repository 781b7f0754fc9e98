//! What is kept for each peer, whether its link is up or not.

use super::turn::Clocks;
use hivesync::bridge_support::{PeerFile, Report};
use hivesync::clock::ClockOffset;
use hivesync::policy::tokens::Token;
use hivesync::survey::LinkCounts;

use super::imports::Imports;
use super::session::Session;
use super::{Shared, Turn};
use crate::Peer;
use crate::transport::{OnDemand, PeerStatus, Streams};

/// The token that a peer has shown, and where from.
#[derive(Debug)]
pub(crate) struct ShownToken {
    pub(super) token: Token,
    pub(super) address: Option<std::net::IpAddr>,
}

/// This hive's view of one peer's hive.
#[derive(Debug)]
pub(super) struct Replica {
    pub config: Peer,
    /// Where local nodes find the peer's nodes, and operators its state.
    pub file: PeerFile,
    pub imports: Imports,
    counts: LinkCounts,
    /// None while the link is down.
    pub session: Option<Session>,
    /// None unless tokens are required and the link is up.
    pub shown: Option<ShownToken>,
    /// The capabilities in the peer's greeting.
    pub capabilities: u64,
    /// Whether its link stays open for a local node that peers must be able to find.
    pub is_kept_open: bool,
}

/// A [`Replica`] taken apart, so that its session can work with the rest.
pub(super) struct Parts<'a> {
    pub session: &'a mut Option<Session>,
    pub imports: &'a mut Imports,
    pub turn: Turn<'a>,
}

impl Replica {
    pub fn new(config: Peer, file: PeerFile) -> Self {
        Self {
            config,
            file,
            imports: Imports::default(),
            counts: LinkCounts::default(),
            session: None,
            shown: None,
            capabilities: 0,
            is_kept_open: false,
        }
    }

    pub fn token(&self) -> Option<&Token> {
        self.shown.as_ref().map(|shown| &shown.token)
    }

    #[inline]
    pub fn parts<'a>(&'a mut self, shared: &'a mut Shared, streams: Streams<'a>) -> Parts<'a> {
        let turn = Turn {
            shared,
            peer: &self.config,
            token: self.shown.as_ref().map(|shown| &shown.token),
            file: &mut self.file,
            counts: &mut self.counts,
            out: streams.out,
            clock: streams.clock,
            capabilities: self.capabilities,
            next_batch_at: 0,
            has_begun_batch: false,
        };
        Parts { session: &mut self.session, imports: &mut self.imports, turn }
    }

    /// Whether a local reader or sender is waiting for the peer.
    pub fn wants_link(&self) -> bool {
        self.is_kept_open || !self.imports.is_empty() || self.file.is_dial_requested()
    }

    /// Tells local senders whether to wait for a link that opens on demand.
    pub fn show_on_demand(&mut self, on_demand: OnDemand) {
        let is_opening = match &self.session {
            Some(session) => on_demand != OnDemand::Undiscovered && !session.is_listed(),
            None => on_demand == OnDemand::Ready,
        };
        self.file.set_opening(is_opening);
    }

    /// Writes what `ls` shows of the peer.
    pub fn show_status(&mut self, status: &PeerStatus, clocks: Clocks) {
        let peer_suspended = self.session.as_ref().and_then(Session::peer_suspended);
        let clock_offset = status.clock_offset.zip(peer_suspended).map(|(link, suspended)| {
            let offset_ns = link.offset_ns.wrapping_sub(suspended).wrapping_add(clocks.suspended);
            ClockOffset { offset_ns, ..link }
        });
        let counts = &mut self.counts;
        counts.connections = status.counts.connections;
        counts.bytes_sent = status.counts.bytes_sent;
        counts.bytes_received = status.counts.bytes_received;
        counts.packets_sent = status.counts.packets_sent;
        counts.packets_lost = status.counts.packets_lost;
        counts.packets_rejected = status.counts.packets_rejected;
        let report = Report {
            key: self.config.key,
            round_trip_ns: status.round_trip_ns,
            clock_offset,
            address: &status.address,
            problem: &status.problem,
            counts,
        };
        report.write(&self.file);
    }
}
