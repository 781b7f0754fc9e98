//! Messages going out: a flow for each lane that leads to a node of the peer.
//!
//! A flow whose destination is slow stops at its window, so its lane fills and its sender is told.

use std::collections::{BTreeMap, BTreeSet};

use hivesync::Key;
use hivesync::bridge_support::{
    LaneHeader, LaneKind, MessageRecord, NodeId, OutboundLane, RemoteReceiver,
};
use hivesync_codec::link::{Identity, Item, Stream, capability};

use super::Turn;
use super::flow_control::{FLOW_WINDOW, LINK_WINDOW, cost};
use super::pace::open_stream;
use super::turn::RoundRobin;
use crate::Priority;
use crate::error::{Violation, require};
use crate::transport::StreamId;

/// How many lanes of departed senders may wait for one destination. A destination that does not
/// read must not use up all the bridge's lanes.
const MAX_ORPHANS: usize = 128;

#[derive(Debug)]
struct Flow {
    lane: OutboundLane,
    /// The two nodes' numbers.
    from: u64,
    to: u64,
    /// The flow of an earlier node of the same name, which must end before this one opens.
    behind: Option<u64>,
    stream: StreamId,
    sent: u64,
    confirmed: u64,
    sent_bytes: u64,
    confirmed_bytes: u64,
    /// Whether END has been sent.
    ended: bool,
}

/// Returns what the message counts for in the windows.
///
/// An expired message is sent without its payload, so that both sides count the same messages and
/// its receiver counts it as expired. Towards an older bridge only requests have deadlines, and
/// there an empty request is dropped as malformed.
#[inline]
fn send(flow: u64, stream: StreamId, message: MessageRecord<'_>, turn: &mut Turn<'_>) -> u64 {
    let deadline = message.deadline.map(|it| it.saturating_add(turn.shared.clocks.hive_lag));
    // Not by the turn's time, which may be from before the message was sent.
    let has_expired = message.has_expired();
    let payload = if has_expired { &[] } else { message.payload };
    let item = match deadline.filter(|_| turn.peer_has(capability::DEADLINES)) {
        None => Item::Route { flow, payload },
        Some(_) if has_expired => Item::TimedRoute { flow, deadline_ns: 0, payload },
        Some(deadline_ns) => Item::TimedRoute { flow, deadline_ns, payload },
    };
    turn.out.push(stream, &item);
    cost(payload)
}

impl Flow {
    fn open(&self, flow: u64, turn: &mut Turn<'_>) {
        let LaneHeader {
            sender,
            key,
            name,
            remote_receiver: Some(RemoteReceiver { proof, lane_kind, .. }),
            ..
        } = self.lane.header()
        else {
            return;
        };
        let node = turn.shared.bridge_node.node(*sender).filter(|_| self.from != 0);
        let from = Identity {
            number: self.from,
            key,
            proof,
            name,
            advert: node.as_ref().map_or("", |it| &it.advert),
        };
        turn.out.push(
            self.stream,
            &Item::Open { flow, to: self.to, requests: *lane_kind == LaneKind::Requests, from },
        );
    }

    /// Sends what the windows allow. `unconfirmed` is the bytes of all flows.
    #[inline]
    fn pump(&mut self, flow: u64, unconfirmed: &mut u64, turn: &mut Turn<'_>) {
        turn.shared.alerts.listen_to_lane(&mut self.lane);
        while !self.ended && self.behind.is_none() {
            // Asked first, so that the look below sees the very last message.
            let finished = self.lane.is_finished();
            let lane = &mut self.lane.lane;
            let found = if turn.shared.is_audit || finished { lane.audit() } else { lane.poll() };
            let message = match found {
                Ok(false) if !finished => return,
                Ok(true) => MessageRecord::parse(lane.found().0, lane.payload()),
                _ => None,
            };
            // A damaged lane ends too, and its sender counts the rest as unread.
            let Some(message) = message else {
                turn.out.push(self.stream, &Item::End(flow));
                self.ended = true;
                return;
            };
            let is_open =
                self.sent_bytes - self.confirmed_bytes < FLOW_WINDOW && *unconfirmed < LINK_WINDOW;
            if !(is_open && turn.has_room(self.stream)) {
                return;
            }
            let cost = send(flow, self.stream, message, turn);
            self.sent_bytes += cost;
            *unconfirmed += cost;
            self.sent += 1;
            turn.counts.messages_sent += 1;
            lane.release();
        }
    }

    fn is_done(&self) -> bool {
        self.ended && self.confirmed == self.sent
    }
}

#[derive(Debug, Default)]
pub(super) struct Outflows {
    flows: RoundRobin<Flow>,
    /// Those that are behind another, oldest first.
    held: Vec<u64>,
    /// By the sender's name and urgency. Its flows share one, which keeps a restarted sender in order.
    streams: BTreeMap<(String, bool), StreamId>,
    last_flow: u64,
    unconfirmed_bytes: u64,
}

impl Outflows {
    pub fn is_empty(&self) -> bool {
        self.flows.entries.is_empty()
    }

    /// `from` and `to` are the two nodes' numbers.
    pub fn open(&mut self, lane: OutboundLane, from: u64, to: u64, turn: &mut Turn<'_>) {
        let header = lane.header();
        let Some(remote_receiver) = header.remote_receiver.as_ref().filter(|remote_receiver| {
            turn.shared.bridge_node.is_valid_member(
                &header.name,
                &Key::from_bytes(header.key),
                &remote_receiver.proof,
            )
        }) else {
            return turn.shared.report(turn.peer, "cannot take a lane", "its label is damaged");
        };
        let stream = self.stream_for(&header.name, remote_receiver.urgent, turn);
        let orphans =
            self.flows.entries.iter().filter(|(_, it)| it.to == to && it.lane.is_finished());
        if orphans.clone().count() >= MAX_ORPHANS {
            turn.counts.messages_unconfirmed += lane.backlog();
            return turn.shared.report(
                turn.peer,
                "dropping messages",
                "one of its nodes does not read them",
            );
        }
        let is_before = |it: &Flow| {
            let other = it.lane.header();
            !it.ended
                && it.stream == stream
                && other.name == header.name
                && other
                    .remote_receiver
                    .as_ref()
                    .is_some_and(|it| it.lane_kind == remote_receiver.lane_kind)
        };
        let behind = orphans.rev().find(|(_, it)| is_before(it)).map(|(id, _)| *id);
        let flow = Flow {
            lane,
            from,
            to,
            behind,
            stream,
            sent: 0,
            confirmed: 0,
            sent_bytes: 0,
            confirmed_bytes: 0,
            ended: false,
        };
        self.last_flow += 1;
        match behind {
            None => flow.open(self.last_flow, turn),
            Some(_) => self.held.push(self.last_flow),
        }
        self.flows.entries.insert(self.last_flow, flow);
    }

    /// Also closes the streams that no flow uses, once their last END has arrived.
    fn stream_for(&mut self, sender: &str, is_urgent: bool, turn: &mut Turn<'_>) -> StreamId {
        let used = BTreeSet::from_iter(self.flows.entries.values().map(|flow| flow.stream));
        self.streams.retain(|_, &mut stream| {
            let is_needed = used.contains(&stream) || !turn.out.has_all_arrived(stream);
            if !is_needed {
                turn.out.close_stream(stream);
            }
            is_needed
        });
        let (priority, shared) = match is_urgent {
            true => (Priority::Urgent, Stream::Control),
            false => (Priority::Normal, Stream::Messages),
        };
        let entry = self.streams.entry((sender.into(), is_urgent));
        *entry.or_insert_with(|| open_stream(priority, shared, turn))
    }

    #[inline]
    pub fn pump(&mut self, turn: &mut Turn<'_>) {
        let mut any_done = false;
        self.flows.serve(|id, flow| {
            let before = flow.sent;
            flow.pump(id, &mut self.unconfirmed_bytes, turn);
            any_done |= flow.is_done();
            flow.sent != before
        });
        if !self.held.is_empty() {
            self.release(turn);
        }
        if any_done {
            self.retain(turn, |_, flow| !flow.is_done());
        }
    }

    /// Opens the flows that are no longer behind another.
    #[cold]
    fn release(&mut self, turn: &mut Turn<'_>) {
        let flows = &mut self.flows.entries;
        self.held.retain(|id| {
            let before = flows.get(id).and_then(|flow| flows.get(&flow.behind?));
            let is_held = before.is_some_and(|before| !before.ended);
            if let Some(flow) = flows.get_mut(id).filter(|_| !is_held) {
                flow.behind = None;
                flow.open(*id, turn);
                flow.pump(*id, &mut self.unconfirmed_bytes, turn);
            }
            is_held
        });
    }

    pub fn status(
        &mut self,
        id: u64,
        messages: u64,
        bytes: u64,
        offline: bool,
        turn: &mut Turn<'_>,
    ) -> Result<(), Violation> {
        let Some(flow) = self.flows.entries.get_mut(&id) else { return Ok(()) };
        let is_possible =
            messages <= flow.sent && (flow.confirmed_bytes..=flow.sent_bytes).contains(&bytes);
        require(is_possible, "it confirms messages that were not sent")?;
        self.unconfirmed_bytes -= bytes - flow.confirmed_bytes;
        flow.confirmed = messages;
        flow.confirmed_bytes = bytes;
        flow.lane.confirm(messages);
        if offline {
            self.retain(turn, |other, _| other != id);
        }
        Ok(())
    }

    /// Whether anything that a node has sent is still on its way.
    pub fn is_from(&self, node: NodeId) -> bool {
        self.flows.entries.values().any(|flow| flow.lane.header().sender == node)
    }

    /// Closes the flows to some nodes, by their numbers.
    pub fn close_where(&mut self, turn: &mut Turn<'_>, is_gone: impl Fn(u64) -> bool) {
        self.retain(turn, |_, flow| !is_gone(flow.to));
    }

    fn retain(&mut self, turn: &mut Turn<'_>, keep: impl Fn(u64, &Flow) -> bool) {
        let flows = &mut self.flows.entries;
        let ended: Vec<_> =
            flows.iter().filter(|(id, flow)| !keep(**id, flow)).map(|(id, _)| *id).collect();
        for flow in ended.iter().filter_map(|id| flows.remove(id)) {
            self.unconfirmed_bytes -= flow.sent_bytes - flow.confirmed_bytes;
            turn.counts.messages_unconfirmed += flow.sent - flow.confirmed + flow.lane.backlog();
            turn.shared.close_later(flow.lane);
        }
    }
}
