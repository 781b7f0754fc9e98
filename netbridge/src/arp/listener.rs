//! The relay's connections, from their first byte to their last.

use std::collections::{BinaryHeap, HashMap, VecDeque};
use std::net::IpAddr;
use std::time::{Duration, SystemTime};

use hivesync::Key;
use hivesync::bridge_support::{BridgeNode, OutboundLane, Report};
use hivesync::bridge_support::{Relay, Time, Transport};
use hivesync::policy::relay::{ArpFrame, Rejection, Status};
use hivesync::survey::LinkCounts;
use tungstenite::protocol::frame::coding::{Control, Data, OpCode};

use super::hive_side::HiveSide;
use super::websocket::{self, GOING_AWAY, Message, NORMAL, Reader};
use super::{RelayConfig, upgrade};
use crate::carrier::Sockets;
use crate::driver::Driver;
use crate::{MILLISECOND, Result, Url};

/// How many bytes may wait for a client before it counts as full, and before it is given up.
const FULL_BYTES: usize = 1 << 20;
const MAX_BYTES: usize = 2 << 20;
/// How many connections may be sending their HTTP request. One more ends the oldest.
const MAX_UPGRADES: usize = 2048;
const ROUND: u64 = 100 * MILLISECOND;

#[derive(Debug, Default)]
struct Client {
    reader: Reader,
    /// How many bytes have been sent to it, and where each message ends that may still be queued.
    sent: usize,
    ends: VecDeque<usize>,
}

#[derive(Debug)]
struct Caller {
    address: IpAddr,
    since: u64,
    request: Vec<u8>,
}

/// What the relay policy acts on.
#[derive(Debug)]
struct Connections {
    clients: HashMap<u64, Client>,
    hive: HiveSide,
    counts: LinkCounts,
    /// Clients that have let too much pile up.
    clogged: Vec<u64>,
    /// The bytes that waited for all clients at the last count, and all that has been sent since.
    total_queued: usize,
    max_total_queued: usize,
    scratch: [Vec<u8>; 2],
}

/// Carries out what the relay policy decides.
struct Output<'a> {
    all: &'a mut Connections,
    sockets: &'a mut Sockets,
    bridge_node: &'a BridgeNode,
}

impl<'a> Output<'a> {
    fn new(all: &'a mut Connections, io: &'a mut RelayIo<'_>) -> Self {
        Self { all, sockets: io.sockets, bridge_node: io.bridge_node }
    }

    fn write(&mut self, id: u64, opcode: OpCode, payload: &[u8]) {
        let (Some(client), bytes) = (self.all.clients.get_mut(&id), &mut self.all.scratch[0])
        else {
            return;
        };
        if self.sockets.driver.queued(id) >= MAX_BYTES {
            return self.all.clogged.push(id);
        }
        bytes.clear();
        websocket::write(opcode, payload, bytes);
        self.sockets.driver.send(id, bytes);
        client.sent += bytes.len();
        self.all.total_queued += bytes.len();
        self.all.counts.bytes_sent += bytes.len() as u64;
    }

    fn hang_up(&mut self, id: u64, code: u16) {
        self.write(id, OpCode::Control(Control::Close), &code.to_be_bytes());
        self.all.clients.remove(&id);
        self.sockets.close(id);
    }

    /// Answers to a client's own frames cannot be refused, so the total may pass its limit. At one and
    /// a half times that, the clients with the longest queues are given up.
    fn count_queues(&mut self) {
        let driver = &self.sockets.driver;
        let queues = self.all.clients.keys().map(|&id| (driver.queued(id), id));
        let mut queues: BinaryHeap<_> = queues.filter(|&(bytes, _)| bytes > 0).collect();
        self.all.total_queued = queues.iter().map(|(bytes, _)| bytes).sum();
        while self.all.total_queued / 3 > self.all.max_total_queued / 2
            && let Some((bytes, id)) = queues.pop()
        {
            // Bytes that only wait for the end of this turn do not count as a backlog.
            self.sockets.driver.flush(id);
            self.all.total_queued -= bytes;
            match self.sockets.driver.queued(id) {
                left if left < bytes => {
                    self.all.total_queued += left;
                    queues.push((left, id));
                }
                _ => self.all.clogged.push(id),
            }
        }
    }

    fn close_clogged(&mut self, relay: &mut Relay) {
        // Well above where a count leaves the total, so that counts are seldom.
        if self.all.total_queued / 2 >= self.all.max_total_queued {
            self.count_queues();
        }
        while let Some(clogged) = self.all.clogged.pop() {
            relay.disconnect(clogged, self);
            self.all.clients.remove(&clogged);
            self.sockets.close(clogged);
        }
    }
}

impl Transport for Output<'_> {
    fn send(&mut self, id: u64, frame: &ArpFrame<'_>) {
        let mut bytes = std::mem::take(&mut self.all.scratch[1]);
        bytes.clear();
        if frame.write(&mut bytes).is_ok() {
            self.write(id, OpCode::Data(Data::Binary), &bytes);
        }
        self.all.scratch[1] = bytes;
        if let (ArpFrame::Deliver { .. }, Some(client)) = (frame, self.all.clients.get_mut(&id)) {
            client.ends.push_back(client.sent);
            self.all.counts.messages_sent += 1;
        }
    }

    fn is_full(&mut self, id: u64, limit: usize) -> bool {
        let Some(client) = self.all.clients.get_mut(&id) else { return true };
        let is_crowded = self.all.total_queued >= self.all.max_total_queued;
        let full_bytes = if is_crowded { 1 } else { FULL_BYTES };
        let mut is_full = |driver: &dyn Driver| {
            let queued = driver.queued(id);
            let gone = client.ends.partition_point(|&end| end + queued <= client.sent);
            client.ends.drain(..gone);
            client.ends.len() >= limit || queued >= full_bytes
        };
        // Bytes that only wait for the end of this turn do not count as a backlog.
        is_full(&*self.sockets.driver) && {
            self.sockets.driver.flush(id);
            is_full(&*self.sockets.driver)
        }
    }

    fn close(&mut self, id: u64) {
        self.hang_up(id, NORMAL);
    }

    fn forward(&mut self, from: Key, to: Key, payload: &[u8]) -> Status {
        let status = self.all.hive.forward(self.bridge_node, from, to, payload);
        self.all.counts.messages_received += u64::from(status == Status::Delivered);
        status
    }

    fn note_presence(&mut self, key: Key, is_there: bool) {
        self.all.counts.connections += u64::from(is_there);
        self.all.hive.note_presence(key, is_there);
    }
}

#[derive(Debug)]
pub(super) struct RelayListener {
    config: RelayConfig,
    address: Url,
    key: Key,
    relay: Relay,
    callers: HashMap<u64, Caller>,
    all: Connections,
    round_at: u64,
}

fn time(now: u64) -> Time {
    let unix_seconds = SystemTime::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_secs());
    Time { steady: Duration::from_nanos(now), unix_seconds }
}

/// What the relay acts on outside itself.
pub(super) struct RelayIo<'a> {
    pub sockets: &'a mut Sockets,
    pub bridge_node: &'a BridgeNode,
}

impl RelayListener {
    pub fn new(
        config: RelayConfig,
        address: Url,
        key: Key,
        bridge_node: &BridgeNode,
    ) -> Result<Self> {
        let all = Connections {
            clients: HashMap::new(),
            hive: HiveSide::new(bridge_node, config.exports.clone())?,
            counts: LinkCounts::default(),
            clogged: Vec::new(),
            total_queued: 0,
            max_total_queued: config.rules.total_queue_bytes,
            scratch: Default::default(),
        };
        let relay = Relay::new(key, config.rules.clone());
        Ok(Self { config, address, key, relay, callers: HashMap::new(), all, round_at: 0 })
    }

    pub fn accepted(&mut self, id: u64, address: IpAddr, now: u64, io: &mut RelayIo<'_>) {
        // The relay's limits apply only once a request is complete, which is also when a proxy
        // names the client.
        let host = Relay::host_of(address);
        let own = self.callers.values().filter(|it| Relay::host_of(it.address) == host).count();
        if own / 10 >= self.config.rules.max_per_address
            && !upgrade::is_trusted(&self.config.proxies, address)
        {
            return io.sockets.close(id);
        }
        if self.callers.len() >= MAX_UPGRADES
            && let Some((&oldest, _)) = self.callers.iter().min_by_key(|(_, it)| it.since)
        {
            self.callers.remove(&oldest);
            io.sockets.close(oldest);
        }
        self.callers.insert(id, Caller { address, since: now, request: Vec::new() });
    }

    pub fn received(&mut self, id: u64, bytes: &[u8], now: u64, io: &mut RelayIo<'_>) {
        self.all.counts.bytes_received += bytes.len() as u64;
        let Some(mut caller) = self.callers.remove(&id) else {
            return self.read_messages(id, bytes, time(now), io);
        };
        caller.request.extend_from_slice(bytes);
        let mut challenge = [0; 32];
        match upgrade::parse(&caller.request, caller.address, &self.config) {
            None => _ = self.callers.insert(id, caller),
            Some(Ok(upgrade)) if getrandom::fill(&mut challenge).is_ok() => {
                io.sockets.driver.send(id, &upgrade.response);
                self.all
                    .clients
                    .insert(id, Client { sent: upgrade.response.len(), ..Client::default() });
                let out = &mut Output::new(&mut self.all, io);
                if upgrade.speaks_arp {
                    self.relay.connect(id, upgrade.address, challenge, time(now), out);
                } else {
                    out.send(id, &ArpFrame::Rejected(Rejection::UnsupportedVersion));
                    out.close(id);
                }
                self.read_messages(id, &caller.request[upgrade.len..], time(now), io);
            }
            Some(refused) => {
                io.sockets.driver.send(id, refused.err().unwrap_or(upgrade::REFUSAL));
                io.sockets.close(id);
            }
        }
    }

    fn read_messages(&mut self, id: u64, mut bytes: &[u8], now: Time, io: &mut RelayIo<'_>) {
        let out = &mut Output::new(&mut self.all, io);
        while let Some(message) =
            out.all.clients.get_mut(&id).and_then(|it| it.reader.next(&mut bytes))
        {
            self.relay.touch(id, now);
            match message {
                Message::Binary(frame) => self.relay.receive(id, &frame, now, out),
                Message::Ping(payload) => out.write(id, OpCode::Control(Control::Pong), &payload),
                Message::Pong => {}
                Message::Close(code) => {
                    self.relay.disconnect(id, out);
                    out.hang_up(id, code);
                }
            }
            out.close_clogged(&mut self.relay);
        }
    }

    pub fn closed(&mut self, id: u64, io: &mut RelayIo<'_>) {
        self.callers.remove(&id);
        self.all.clients.remove(&id);
        io.sockets.close(id);
        self.relay.disconnect(id, &mut Output::new(&mut self.all, io));
    }

    /// Takes the hive's messages for clients, among them those in the new lanes `lanes`, and ends
    /// the connections whose time has run out.
    pub fn turn(&mut self, now: u64, lanes: Vec<OutboundLane>, io: &mut RelayIo<'_>) {
        for lane in lanes {
            self.all.hive.adopt(lane);
        }
        let mut lanes = self.all.hive.take_lanes();
        let out = &mut Output::new(&mut self.all, io);
        lanes.pump(|from, to, payload| self.relay.deliver(from, to, payload, out));
        out.all.hive.return_lanes(lanes);
        out.close_clogged(&mut self.relay);
        if now < self.round_at {
            return;
        }
        self.round_at = now + ROUND;
        out.count_queues();
        out.close_clogged(&mut self.relay);
        self.relay.expire(time(now), out);
        let timeout = self.config.rules.admission_timeout;
        let stalled =
            self.callers.extract_if(|_, it| Duration::from_nanos(now - it.since) >= timeout);
        stalled.for_each(|(id, _)| io.sockets.close(id));
        self.all.hive.review();
        let address = &self.address.to_string().replacen("tcp", "ws", 1);
        let counts = &self.all.counts;
        Report {
            key: self.key,
            round_trip_ns: Some(0),
            clock_offset: None,
            address,
            problem: "",
            counts,
        }
        .write(self.all.hive.file());
    }

    pub fn stop(&mut self, io: &mut RelayIo<'_>) {
        let ids: Vec<_> = self.all.clients.keys().copied().collect();
        let out = &mut Output::new(&mut self.all, io);
        ids.into_iter().for_each(|id| out.hang_up(id, GOING_AWAY));
    }
}
