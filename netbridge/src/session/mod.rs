//! What a link carries once both sides have greeted.
//!
//! | | Going out | Coming in |
//! |---|---|---|
//! | Nodes | `roster` | `roster` |
//! | Messages | `outflows` | `inflows` |
//! | Tables and topics | `feeds`, of `table_feed` and `topic_feed` | `imports`, of `table_import` |
//! | Bulk topics | `feeds`, of `frames` | `imports`, of `frames` |
//!
//! Only a hive's own nodes, tables and topics go out, so nothing can loop.

mod allowance;
mod backlog;
mod cause;
mod chain;
mod feeds;
#[cfg(feature = "bulk")]
mod frames;
mod imports;
mod inflows;
mod outflows;
mod pace;
mod roster;
mod table_feed;
mod table_import;
mod topic_feed;
mod turn;

use hivesync::Key;
use hivesync::gateway::{Conduit, Door, LocalNode, MessageRecord};
use hivesync_codec::link::{Item, Stream, capability};

pub(crate) use self::allowance::{Allowance, Chore};
use self::cause::short_cause;
use self::feeds::Feeds;
pub(crate) use self::imports::Imports;
use self::inflows::Inflows;
use self::outflows::Outflows;
use self::roster::{Ours, Theirs};
pub(crate) use self::turn::{Scratch, Shared, Turn};
use crate::error::{Violation, require};

/// A peer that asks for more answers than this without reading them is broken.
const MAX_UNSENT_CONTROL: usize = 4 << 20;

/// How many bytes of one flow, and of all flows, may be unconfirmed before the next message waits.
const FLOW_WINDOW: u64 = 128 << 10;
const LINK_WINDOW: u64 = 16 << 20;

/// What a message counts for in those windows.
fn cost(payload: &[u8]) -> u64 {
    payload.len() as u64 + 32
}

#[derive(Debug)]
pub(crate) struct Session {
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
        let (outflows, inflows, feeds) = Default::default();
        Self { ours, theirs: Theirs::new(their_hive), outflows, inflows, feeds, is_listed: false }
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
        self.feeds.clear(turn);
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
            self.outflows.open(conduit, (from, to), turn);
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
                self.outflows.status(flow, (messages, bytes), offline, turn)?;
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
                self.feeds.subscribe(id, (subject, name), known, turn)?;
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
