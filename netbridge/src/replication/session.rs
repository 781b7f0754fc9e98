//! What is kept for a peer while its link is up.

use hivesync::Key;
use hivesync::gateway::{Conduit, Door, LocalNode, MessageRecord};
use hivesync_codec::link::{Item, Stream, capability};

use super::Turn;
use super::feeds::Feeds;
use super::imports::Imports;
use super::inflows::Inflows;
use super::outflows::Outflows;
use super::roster::{Ours, Theirs};
use crate::error::{Violation, require};

/// A peer that asks for more answers than this without reading them is broken.
const MAX_UNSENT_CONTROL: usize = 4 << 20;

#[derive(Debug)]
pub(super) struct Session {
    ours: Ours,
    theirs: Theirs,
    outflows: Outflows,
    inflows: Inflows,
    feeds: Feeds,
    is_listed: bool,
}

impl Session {
    pub fn begin(their_hive: Key, imports: &mut Imports, turn: &mut Turn<'_>) -> Self {
        let mut ours = Ours::default();
        turn.file.set_carries_deadlines(turn.peer_has(capability::DEADLINES));
        ours.announce(&turn.shared.gateway.nodes(), turn);
        imports.subscribe_all(turn);
        Self {
            ours,
            theirs: Theirs::new(their_hive),
            outflows: Outflows::default(),
            inflows: Inflows::default(),
            feeds: Feeds::default(),
            is_listed: false,
        }
    }

    /// Whether the peer has told of all the nodes that it had at the start.
    pub fn is_listed(&self) -> bool {
        self.is_listed
    }

    /// Whether a sender on either side has a lane across, or the peer reads something.
    pub fn is_in_use(&self) -> bool {
        !(self.outflows.is_empty() && self.inflows.is_empty() && self.feeds.is_empty())
    }

    pub fn end(mut self, imports: &mut Imports, turn: &mut Turn<'_>) {
        // The routes first, or a sender whose lane closes would open another.
        self.theirs.clear(turn);
        self.outflows.close_where(turn, |_| true);
        self.feeds.close(turn);
        imports.go_stale();
    }

    pub fn announce(&mut self, nodes: &[LocalNode], turn: &mut Turn<'_>) {
        self.ours.review(turn);
        self.ours.announce(nodes, turn);
    }

    #[inline]
    fn report_departures(&mut self, turn: &mut Turn<'_>) {
        while let Some((node, number)) =
            self.ours.take_departed(turn.now(), |node| self.outflows.is_from(node))
        {
            // The last counts go first, since GONE closes the flows.
            self.inflows.close_to(node, turn);
            turn.out.push(Stream::Control, &Item::Gone(number));
        }
    }

    pub fn leads_to(&self, route: u64) -> bool {
        self.theirs.number_of(route).is_some()
    }

    pub fn adopt(&mut self, conduit: Conduit, turn: &mut Turn<'_>) {
        let to = conduit.label().onward.as_ref().and_then(|it| self.theirs.number_of(it.route));
        if let Some(to) = to {
            let from = self.ours.introduce(conduit.label(), turn);
            self.outflows.open(conduit, from, to, turn);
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
            Item::Update(update) => return imports.update(&update, turn),
            Item::Sample { id, missed, payload } => imports.sample(id, missed, payload, turn),
            #[cfg(feature = "bulk")]
            Item::Piece { id, missed, len, offset, payload } => {
                imports.piece(id, missed, (len, offset), payload, turn)?
            }
            // Nothing here has asked for it.
            #[cfg(not(feature = "bulk"))]
            Item::Piece { .. } => {}
            Item::Status { flow, messages, bytes, offline } => {
                self.outflows.status(flow, messages, bytes, offline, turn)?;
            }
            Item::Open { flow, to, requests, from } => {
                self.theirs.meet_sender(&from, turn)?;
                let door = if requests { Door::Side } else { Door::Front };
                self.inflows.open(flow, &from, (self.ours.node(to), door), turn)?;
            }
            Item::End(flow) => self.inflows.end(flow),
            Item::Node(node) => self.theirs.meet(&node, turn)?,
            Item::Listed => self.is_listed = true,
            Item::Gone(number) => {
                self.theirs.forget(number, turn);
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
        if turn.shared.is_audit {
            self.ours.review(turn);
        }
        self.ours.announce_some(turn);
        imports.show_delayed(turn);
        self.outflows.pump(turn);
        self.report_departures(turn);
        self.feeds.pump(turn);
        self.inflows.pump(turn);
    }
}
