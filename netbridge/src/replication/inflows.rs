//! Messages coming in: a lane for each of the peer's flows, and a STATUS for what is in it.

use std::collections::{BTreeMap, VecDeque};

use hivesync::Key;
use hivesync::bridge_support::{InboundLane, LaneKind, MessageRecord, NodeId, is_param_server};
use hivesync::limits::MAX_LANES;
use hivesync_codec::link::{Identity, Item, Stream};

use super::flow_control::{FLOW_WINDOW, LINK_WINDOW, cost};
use super::{SlowTask, Turn, hello, params};
use crate::MILLISECOND;
use crate::error::{Violation, require};

/// How long a STATUS waits for more messages, or for a packet that is sent anyway.
const STATUS_DELAY: u64 = 2 * MILLISECOND;

#[derive(Debug)]
struct Waiting {
    payload: Vec<u8>,
    /// On the peer's clock.
    deadline: Option<u64>,
}

/// Converts a peer's deadline to this hive's clock, erring on the early side. None until the peer's
/// clock has been measured.
#[inline]
fn local_deadline(peer_deadline: u64, turn: &Turn<'_>) -> Option<u64> {
    Some(match turn.clock.time_until(peer_deadline, turn.now())? {
        0 => 0,
        left => turn.now().saturating_sub(turn.shared.clocks.hive_lag).saturating_add(left),
    })
}

#[derive(Debug)]
struct Flow {
    /// The sender's name here, and its key.
    from: (String, Key),
    to: NodeId,
    lane_kind: LaneKind,
    /// Whether `to` is a server of parameters, whose requests must be checked.
    sets_params: bool,
    /// An ended flow from an earlier node of the same name, whose messages must be delivered first.
    behind: Option<u64>,
    inbound_lane: Option<InboundLane>,
    /// What the lane had no room for, its cost, and when the lane last took any.
    waiting: VecDeque<Waiting>,
    waiting_bytes: u64,
    moved_at: u64,
    /// What has gone into the lane.
    messages: u64,
    bytes: u64,
    reported_bytes: u64,
    status_at: Option<u64>,
    ended: bool,
    broken: bool,
}

impl Flow {
    #[cold]
    fn connect(&mut self, turn: &mut Turn<'_>) {
        let what = "cannot deliver its messages";
        match turn.shared.bridge_node.inbound_lane(
            &self.from.0,
            self.from.1,
            self.to,
            self.lane_kind,
        ) {
            Ok(None) => turn.shared.report(turn.peer, what, "a node here does not read them"),
            Ok(inbound_lane) => self.inbound_lane = inbound_lane,
            Err(error) => turn.shared.report(turn.peer, what, error),
        }
        self.broken = self.inbound_lane.is_none();
    }

    /// Returns whether the message, whose deadline is on the peer's clock, is in the lane.
    #[inline]
    fn deliver(&mut self, mut message: MessageRecord<'_>, turn: &mut Turn<'_>) -> bool {
        let needs_lane = self.inbound_lane.is_none() && self.behind.is_none() && !self.broken;
        if needs_lane && turn.shared.may(SlowTask::MakeFile) {
            self.connect(turn);
        }
        if let Some(deadline) = &mut message.deadline {
            let Some(local) = local_deadline(*deadline, turn) else { return false };
            *deadline = local;
        }
        let substitute = match self.lane_kind {
            _ if self.sets_params => params::forbid(message.payload, turn),
            LaneKind::Requests => hello::forbid(message.payload, turn),
            _ => None,
        };
        let record =
            MessageRecord { payload: substitute.as_deref().unwrap_or(message.payload), ..message };
        let delivered = self.inbound_lane.as_mut().map_or(Ok(false), |lane| lane.deliver(record));
        self.broken |= delivered.is_err();
        let delivered = delivered.unwrap_or(false);
        if delivered {
            self.messages += 1;
            self.bytes += cost(message.payload);
            self.moved_at = turn.now();
            self.status_at.get_or_insert(turn.now() + STATUS_DELAY);
            turn.counts.messages_received += 1;
        }
        delivered
    }

    fn retry(&mut self, turn: &mut Turn<'_>) {
        while let Some(next) = self.waiting.pop_front() {
            let message = MessageRecord { payload: &next.payload, deadline: next.deadline };
            if !self.deliver(message, turn) {
                // Free room in a lane wakes nobody, so check again, and sooner if the lane has just
                // been moving.
                let pause =
                    ((turn.now() - self.moved_at) / 4).clamp(MILLISECOND / 10, 50 * MILLISECOND);
                turn.shared.wake_at(turn.now() + pause);
                return self.waiting.push_front(next);
            }
            self.waiting_bytes -= cost(&next.payload);
        }
    }

    fn report(&mut self, flow: u64, offline: bool, turn: &mut Turn<'_>) {
        let unread = self.inbound_lane.as_ref().filter(|_| offline).map_or(0, InboundLane::backlog);
        let messages = self.messages.saturating_sub(unread);
        turn.out
            .push(Stream::Control, &Item::Status { flow, messages, bytes: self.bytes, offline });
        self.reported_bytes = self.bytes;
        self.status_at = None;
    }

    /// Returns whether the flow goes on.
    #[inline]
    fn pump(&mut self, id: u64, turn: &mut Turn<'_>) -> bool {
        // A node that has left is reported with its GONE.
        let is_abandoned =
            self.inbound_lane.as_ref().is_some_and(|inbound_lane| !inbound_lane.is_open())
                && turn.shared.bridge_node.is_alive(self.to);
        if self.broken || is_abandoned {
            self.report(id, true, turn);
            return false;
        }
        if !self.waiting.is_empty() {
            self.retry(turn);
        }
        let is_done = self.ended && self.waiting.is_empty();
        if let Some(at) = self.status_at {
            let can_piggyback = turn.now() + STATUS_DELAY / 2 >= at && turn.out.is_ready();
            if is_done
                || can_piggyback
                || turn.now() >= at
                || self.bytes - self.reported_bytes >= FLOW_WINDOW / 4
            {
                self.report(id, false, turn);
            } else {
                turn.shared.wake_at(at);
            }
        }
        !is_done
    }
}

#[derive(Debug, Default)]
pub(super) struct Inflows {
    flows: BTreeMap<u64, Flow>,
}

impl Inflows {
    pub fn is_empty(&self) -> bool {
        self.flows.is_empty()
    }

    pub fn open(
        &mut self,
        flow: u64,
        from: &Identity<'_>,
        to: Option<NodeId>,
        lane_kind: LaneKind,
        turn: &mut Turn<'_>,
    ) -> Result<(), Violation> {
        require(!self.flows.contains_key(&flow), "it has opened a flow twice")?;
        let Some(to) = to.filter(|_| self.flows.len() < 2 * MAX_LANES) else {
            turn.out.push(
                Stream::Control,
                &Item::Status { flow, messages: 0, bytes: 0, offline: true },
            );
            return Ok(());
        };
        // A lane that has ended is read before a new one, which keeps a restarted sender in order.
        self.pump(turn);
        let name = format!("{}:{}", turn.peer.name, from.name);
        let before = self.flows.iter().rev().find(|(_, it)| {
            it.ended && (it.to, it.lane_kind) == (to, lane_kind) && it.from.0 == name
        });
        let opened = Flow {
            from: (name, Key::from_bytes(*from.key)),
            to,
            lane_kind,
            sets_params: turn
                .shared
                .bridge_node
                .node(to)
                .is_none_or(|it| is_param_server(&it.name)),
            behind: before.map(|(id, _)| *id),
            inbound_lane: None,
            waiting: VecDeque::new(),
            waiting_bytes: 0,
            moved_at: turn.now(),
            messages: 0,
            bytes: 0,
            reported_bytes: 0,
            status_at: None,
            ended: false,
            broken: false,
        };
        self.flows.insert(flow, opened);
        Ok(())
    }

    /// An unknown flow has already been reported offline, and its sender has not heard that yet.
    #[inline]
    pub fn route(
        &mut self,
        id: u64,
        message: MessageRecord<'_>,
        turn: &mut Turn<'_>,
    ) -> Result<(), Violation> {
        let Some(flow) = self.flows.get_mut(&id).filter(|flow| !flow.broken) else { return Ok(()) };
        if flow.waiting.is_empty() && flow.deliver(message, turn) {
            return Ok(());
        }
        let own = flow.waiting_bytes;
        flow.waiting
            .push_back(Waiting { payload: message.payload.into(), deadline: message.deadline });
        flow.waiting_bytes += cost(message.payload);
        let all: u64 = self.flows.values().map(|flow| flow.waiting_bytes).sum();
        // The message that filled the link's window may have overtaken others.
        require(own < FLOW_WINDOW && all < LINK_WINDOW + FLOW_WINDOW, "it sends past its window")
    }

    pub fn end(&mut self, id: u64) {
        self.flows.entry(id).and_modify(|flow| flow.ended = true);
    }

    pub fn close_to(&mut self, node: NodeId, turn: &mut Turn<'_>) {
        self.flows.retain(|&id, flow| {
            if flow.to == node {
                flow.report(id, true, turn);
            }
            flow.to != node
        });
    }

    #[inline]
    pub fn pump(&mut self, turn: &mut Turn<'_>) {
        let mut ended = Vec::new();
        for (&id, flow) in &mut self.flows {
            if !flow.pump(id, turn) {
                ended.push(id);
            }
        }
        for id in ended {
            self.flows.remove(&id);
            for next in self.flows.values_mut().filter(|flow| flow.behind == Some(id)) {
                next.behind = None;
                turn.shared.wake_at(turn.now());
            }
        }
    }
}
