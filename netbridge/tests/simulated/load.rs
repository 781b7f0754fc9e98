//! An emulated radio between two hosts, and the traffic that host 1 sends over it.

use std::cell::RefCell;
use std::rc::Rc;

use hivesync::{BulkPublisher, BulkSubscriber, Inbox, Publisher, Sender, Subscriber};
use hivesync_netbridge::Peer;
use hivesync_perf::radio::path::{Path, Profile};
use hivesync_testkit::Medium;

use super::reno::{Reno, SEGMENT_BYTES};
use super::*;

#[derive(Debug)]
enum Packet {
    /// By the network's ticket.
    Link(u64),
    /// A segment of the TCP flow, or on the way back its acknowledgement.
    Tcp(u64),
}

/// Each array has an entry for what each host sends.
#[derive(Debug)]
struct Air {
    paths: [Path<Packet>; 2],
    offered_bytes: [usize; 2],
    /// From host 1.
    tcp: Option<Reno>,
}

#[derive(Debug, Clone)]
pub struct Radio(Rc<RefCell<Air>>);

impl Medium for Radio {
    fn send(&mut self, from: usize, bytes: usize, ticket: u64, now: u64) {
        let air = &mut *self.0.borrow_mut();
        air.offered_bytes[from] += bytes;
        air.paths[from].send(now, bytes, Packet::Link(ticket));
    }

    fn receive(&mut self, now: u64) -> Option<u64> {
        let Air { paths, tcp, .. } = &mut *self.0.borrow_mut();
        for from in [1, 0] {
            while let Some(packet) = paths[from].receive(now) {
                match packet {
                    Packet::Link(ticket) => return Some(ticket),
                    Packet::Tcp(_) if from == 1 => _ = paths[0].send(now, 52, packet),
                    Packet::Tcp(segment) => tcp.as_mut()?.acknowledge(segment, now),
                }
            }
        }
        while let Some(segment) = tcp.as_mut()?.next_segment(now) {
            paths[1].send(now, SEGMENT_BYTES, Packet::Tcp(segment));
        }
        None
    }
}

impl Radio {
    /// Host 0 dials. `settings` changes what host 1 knows of it.
    pub fn linking(
        carrier: Carrier,
        profile: Profile,
        settings: impl FnOnce(Peer) -> Peer,
    ) -> (Network, Self) {
        let seed = hivesync_testkit::setting("HIVESYNC_TEST_SEED", 1);
        let paths = [0, 1].map(|way| Path::new(profile, 2 * seed + way));
        let radio = Self(Rc::new(RefCell::new(Air { paths, offered_bytes: [0; 2], tcp: None })));
        let mut network = Network::new(seed, 2, carrier, &[[0, 1]]);
        network.hosts[1].peers[0] = settings(network.hosts[1].peers[0].clone());
        network.medium = Some(Box::new(radio.clone()));
        (0..2).for_each(|host| network.start(host));
        network.run_until("the link is up", |it| it.is_up(0, 1) && it.is_up(1, 0));
        (network, radio)
    }

    pub fn change(&self, profile: Profile, network: &Network) {
        for path in &mut self.0.borrow_mut().paths {
            path.set_profile(network.now(), profile);
        }
    }

    /// The bytes of IP that each host's bridge has sent since the last call.
    pub fn take_offered_bytes(&self) -> [usize; 2] {
        std::mem::take(&mut self.0.borrow_mut().offered_bytes)
    }

    pub fn start_tcp_flow(&self, network: &Network) {
        self.0.borrow_mut().tcp = Some(Reno::new(network.now()));
    }

    /// What the TCP flow has delivered since the last call.
    pub fn take_tcp_bytes(&self) -> usize {
        std::mem::take(&mut self.0.borrow_mut().tcp.as_mut().unwrap().delivered_bytes)
    }
}

pub fn milliseconds(network: &Network) -> u64 {
    network.now() / 1_000_000
}

/// Publishes a frame every 20 ms.
pub struct Camera {
    publisher: BulkPublisher,
    subscriber: BulkSubscriber,
    frame: Vec<u8>,
    pub received_bytes: usize,
}

impl Camera {
    pub fn new(network: &Network, topic: &str, frame_bytes: usize) -> Self {
        let node = |host, role| join(network, host, &format!("{role}-{topic}"));
        Self {
            publisher: node(1, "camera").bulk(topic).publisher(frame_bytes).unwrap(),
            subscriber: node(0, "viewer").bulk(&format!("h1:{topic}")).subscribe().unwrap(),
            frame: vec![0; frame_bytes],
            received_bytes: 0,
        }
    }

    /// Its frames take a fifth of a second on the path.
    pub fn overloading(network: &Network, profile: Profile) -> Self {
        Self::new(network, "camera", profile.bytes_per_second() as usize / 5)
    }

    /// Call it each millisecond.
    pub fn step(&mut self, network: &Network) {
        if milliseconds(network).is_multiple_of(20) {
            self.publisher.publish(&self.frame).unwrap();
            while let Some(frame) = self.subscriber.try_recv().unwrap() {
                self.received_bytes += frame.len();
            }
        }
    }

    /// Runs it alone, and returns the bytes a second that arrive.
    pub fn run(&mut self, network: &mut Network, milliseconds: u64) -> f64 {
        self.received_bytes = 0;
        for _ in 0..milliseconds {
            self.step(network);
            network.run(1);
        }
        self.received_bytes as f64 * 1000.0 / milliseconds as f64
    }
}

/// A table, a topic and urgent messages, each with the time of its sending, ten times a second.
pub struct SmallData {
    table: Counter,
    topic: (Publisher, Subscriber),
    messages: (Sender, Inbox),
    pub sent: usize,
    /// How many milliseconds each tick, sample and message took.
    pub ages: [Vec<u64>; 3],
}

impl SmallData {
    pub fn new(network: &mut Network) -> Self {
        let [here, there] = [0, 1].map(|host| join(network, host, "small"));
        let table = Counter::new(network);
        let topic = (there.publisher("alarm").unwrap(), here.subscribe("h1:alarm").unwrap());
        let inbox = here.inbox().unwrap();
        network.run_until("the topic is subscribed to", |_| topic.0.subscribers() == 1);
        network.run_until("the node is known", |it| {
            there.send("h0:small", &milliseconds(it).to_be_bytes()).is_ok()
        });
        let messages = (there.sender("h0:small").unwrap().urgent(), inbox);
        Self { table, topic, messages, sent: 0, ages: Default::default() }
    }

    pub fn forget(&mut self) {
        self.sent = 0;
        self.ages = Default::default();
    }

    /// Call it each millisecond.
    pub fn step(&mut self, network: &Network) {
        let now = milliseconds(network);
        if now.is_multiple_of(100) {
            self.sent += 1;
            self.table.value = now as f64 - 1.0;
            self.table.commit();
            self.topic.0.publish(&now.to_be_bytes()).unwrap();
            self.messages.0.send(&now.to_be_bytes()).unwrap();
        }
        let age = |payload: &[u8]| now - u64::from_be_bytes(payload.try_into().unwrap());
        self.ages[0].extend(self.table.ticks().into_iter().map(|sent| now - sent as u64));
        while let Some(sample) = self.topic.1.try_recv().unwrap() {
            self.ages[1].push(age(sample.payload()));
        }
        while let Some(message) = self.messages.1.try_recv().unwrap() {
            self.ages[2].push(age(message.payload()));
        }
    }

    /// Of the table, the topic and the messages.
    pub fn age_at(&self, percentile: usize) -> [u64; 3] {
        self.ages.clone().map(|mut ages| {
            ages.sort_unstable();
            ages[(ages.len() - 1) * percentile / 100]
        })
    }
}
