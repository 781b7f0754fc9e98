//! What is kept for a peer while its link is up.

use hivesync::Key;
use hivesync::bridge_support::{LaneKind, LocalNode, MessageRecord, OutboundLane};
use hivesync_codec::link::{Item, Stream, Update, capability};

use super::Turn;
use super::compression::decompress;
use super::feeds::Feeds;
use super::imports::Imports;
use super::inflows::Inflows;
use super::outflows::Outflows;
use super::roster::{LocalRoster, PeerRoster};
use crate::error::{Violation, require};

/// A peer that asks for more answers than this without reading them is broken.
const MAX_UNSENT_CONTROL: usize = 4 << 20;

#[derive(Debug)]
pub(super) struct Session {
    local_roster: LocalRoster,
    peer_roster: PeerRoster,
    outflows: Outflows,
    inflows: Inflows,
    feeds: Feeds,
    is_listed: bool,
    /// What each side has last said of its time in suspend.
    own_suspended: Option<i64>,
    peer_suspended: Option<i64>,
}

impl Session {
    pub fn begin(their_hive: Key, imports: &mut Imports, turn: &mut Turn<'_>) -> Self {
        let mut local_roster = LocalRoster::default();
        turn.file.set_carries_deadlines(turn.peer_has(capability::DEADLINES));
        imports.subscribe_all(turn);
        local_roster.announce(&turn.shared.bridge_node.nodes(), turn);
        Self {
            local_roster,
            peer_roster: PeerRoster::new(their_hive),
            outflows: Outflows::default(),
            inflows: Inflows::default(),
            feeds: Feeds::default(),
            is_listed: false,
            own_suspended: None,
            // An older bridge never says, and is taken not to have slept.
            peer_suspended: (!turn.peer_has(capability::SOURCE_CLOCK)).then_some(0),
        }
    }

    /// Whether the peer has told of all the nodes that it had at the start.
    pub fn is_listed(&self) -> bool {
        self.is_listed
    }

    /// How far the clock of the peer's source times is behind that of the link, once it has said.
    pub fn peer_suspended(&self) -> Option<i64> {
        self.peer_suspended
    }

    /// Whether a sender on either side has a lane across, or the peer reads something.
    pub fn is_in_use(&self) -> bool {
        !(self.outflows.is_empty() && self.inflows.is_empty() && self.feeds.is_empty())
    }

    pub fn end(mut self, imports: &mut Imports, turn: &mut Turn<'_>) {
        // Remove the routes first, or a sender whose lane closes would open another.
        self.peer_roster.clear(turn);
        self.outflows.close_where(turn, |_| true);
        self.feeds.close(turn);
        imports.go_stale();
    }

    pub fn announce(&mut self, nodes: &[LocalNode], turn: &mut Turn<'_>) {
        self.local_roster.review(turn);
        self.local_roster.announce(nodes, turn);
    }

    #[inline]
    fn report_departures(&mut self, turn: &mut Turn<'_>) {
        while let Some((node, number)) =
            self.local_roster.take_departed(turn.now(), |node| self.outflows.is_from(node))
        {
            // The last counts go first, since GONE closes the flows.
            self.inflows.close_to(node, turn);
            turn.out.push(Stream::Control, &Item::Gone(number));
        }
        if self.local_roster.has_fresh_departure(turn.now()) {
            turn.shared.wake_at(turn.now() + 1);
        }
    }

    pub fn leads_to(&self, route: u64) -> bool {
        self.peer_roster.number_of(route).is_some()
    }

    pub fn adopt(&mut self, lane: OutboundLane, turn: &mut Turn<'_>) {
        let to = lane
            .header()
            .remote_receiver
            .as_ref()
            .and_then(|it| self.peer_roster.number_of(it.route));
        if let Some(to) = to {
            let from = self.local_roster.introduce(lane.header(), turn);
            self.outflows.open(lane, from, to, turn);
        }
    }

    #[inline]
    pub fn receive(
        &mut self,
        item: Item<'_>,
        imports: &mut Imports,
        turn: &mut Turn<'_>,
    ) -> Result<(), Violation> {
        match item {
            Item::Route { flow, payload } => {
                return self.inflows.route(flow, MessageRecord { payload, deadline: None }, turn);
            }
            Item::TimedRoute { flow, deadline_ns, payload } => {
                let message = MessageRecord { payload, deadline: Some(deadline_ns) };
                return self.inflows.route(flow, message, turn);
            }
            Item::Update(update) => return imports.update(update.id, Some(&update), &[], turn),
            Item::Ticks { id, first, ticks } => {
                return imports.update(id, first.as_ref(), ticks, turn);
            }
            Item::Compressed { len, deflated } => {
                let plain = decompress(len, deflated)?;
                let update = Update::parse_item(&plain)?;
                imports.update(update.id, Some(&update), &[], turn)?;
            }
            Item::Sample { id, missed, stamp, payload } => {
                imports.sample(id, missed, stamp, payload, turn)
            }
            Item::Part { id, is_last, payload } => imports.part(id, payload, is_last)?,
            #[cfg(feature = "bulk")]
            Item::FrameStamp { id, stamp } => imports.frame_stamp(id, stamp),
            #[cfg(feature = "bulk")]
            Item::Piece { id, missed, len, offset, payload } => {
                imports.piece(id, missed, len, offset, payload, turn)?
            }
            // Nothing here has asked for it.
            #[cfg(not(feature = "bulk"))]
            Item::Piece { .. } | Item::FrameStamp { .. } => {}
            Item::Status { flow, messages, bytes, offline } => {
                self.outflows.status(flow, messages, bytes, offline, turn)?;
            }
            Item::Open { flow, to, requests, from } => {
                self.peer_roster.add_sender(&from, turn)?;
                let lane_kind = if requests { LaneKind::Requests } else { LaneKind::Messages };
                self.inflows.open(flow, &from, self.local_roster.node(to), lane_kind, turn)?;
            }
            Item::End(flow) => self.inflows.end(flow),
            Item::Node(node) => self.peer_roster.add_node(&node, turn)?,
            Item::Suspended(ns) => self.peer_suspended = Some(ns),
            Item::Listed => self.is_listed = true,
            Item::Gone(number) => {
                self.peer_roster.forget(number, turn);
                self.outflows.close_where(turn, |to| to == number);
            }
            Item::Subscribe { id, subject, name, known } => {
                self.feeds.subscribe(id, subject, name, known, turn)?;
            }
            Item::Unsubscribe(id) => self.feeds.unsubscribe(id, turn),
            Item::Stale(id) => imports.stale(id),
            Item::Refused(id) => imports.refused(id),
            Item::Failed { id, cause } => imports.failed(id, cause),
            Item::Repair { id, positions } => self.feeds.repair(id, positions),
            Item::Hello(_) | Item::Welcome(_) => require(false, "it has greeted twice")?,
        }
        require(
            turn.out.unsent(Stream::Control) < MAX_UNSENT_CONTROL,
            "it does not read its answers",
        )
    }

    /// Takes from the hive what there is room to send.
    #[inline]
    pub fn pump(&mut self, imports: &mut Imports, turn: &mut Turn<'_>) {
        let suspended = turn.shared.clocks.suspended;
        if self.own_suspended.replace(suspended) != Some(suspended)
            && turn.peer_has(capability::SOURCE_CLOCK)
        {
            turn.out.push(Stream::Control, &Item::Suspended(suspended));
        }
        self.local_roster.announce_some(turn);
        imports.show_delayed(turn);
        self.outflows.pump(turn);
        self.report_departures(turn);
        self.feeds.pump(turn);
        self.inflows.pump(turn);
    }
}
