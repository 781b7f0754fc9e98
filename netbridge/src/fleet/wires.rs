//! A hub's wires on a Zenoh network.
//!
//! All that is for one hive comes under one key expression. So each packet follows the number of its call, a u32
//! that the dialler draws, and an opening is followed by the key that the answer is to go to.

use std::collections::HashMap;
use std::sync::{Arc, mpsc};

use hivesync::Key;
use hivesync_codec::link::Packet;
use socket2::Socket;
use zenoh::pubsub::Publisher;
use zenoh::qos::CongestionControl;
use zenoh::{Session, Wait};

use super::member::{Inbox, Member, News};
use super::{ZenohConfig, explain, names, off_thread};
use crate::hub::{Action, Hub, Wire};
use crate::{Carrier, Event, Peer, Result};

/// The numbers of the calls that it takes are odd, and above those of any socket.
const FIRST_SOCKET: u64 = (1 << 56) + 1;

/// To any further key, each packet goes with its key expression in full.
const MAX_PUBLISHERS: usize = 16_384;
/// Blocking would hold up every other peer, and the link repeats what matters.
const CONGESTION: CongestionControl = CongestionControl::Drop;

struct Line {
    call: u32,
    to: Key,
}

pub(crate) struct Wires {
    key: Key,
    session: Option<Session>,
    inbox: Arc<Inbox>,
    news: News,
    orders: mpsc::Sender<Vec<String>>,
    /// For peers. They outlast their links, since each takes a 16-bit number that Zenoh never reuses.
    publishers: HashMap<Key, Publisher<'static>>,
    lines: HashMap<u64, Line>,
    sockets: HashMap<u32, u64>,
    dials: Vec<(u64, Key)>,
    next_socket: u64,
}

fn is_opening(packet: &[u8]) -> bool {
    matches!(Packet::parse(packet), Ok(Packet::Opening { .. }))
}

impl Wires {
    pub fn start(config: ZenohConfig, key: Key, doorbell: Socket) -> Result<Self> {
        let (inbox, (sender, orders)) = (Inbox::new(Some(doorbell)), mpsc::channel());
        let member = Member { config, key, inbox: inbox.clone(), orders };
        std::thread::Builder::new().name("hivesync-zenoh".into()).spawn(|| member.run())?;
        let (session, news, lines, sockets, dials) = Default::default();
        Ok(Self {
            key,
            session,
            inbox,
            news,
            publishers: HashMap::new(),
            orders: sender,
            lines,
            sockets,
            dials,
            next_socket: FIRST_SOCKET,
        })
    }

    pub fn look_for(&self, peers: &[Peer]) {
        // The thread outlasts this.
        let _ = self.orders.send(names::filters(peers));
    }

    fn open(&mut self, socket: u64, call: u32, to: Key, hub: &Hub) -> Result<(), String> {
        let session = self.session.as_ref().ok_or("the Zenoh network has not been joined")?;
        if !self.publishers.contains_key(&to)
            && self.publishers.len() < MAX_PUBLISHERS
            && hub.peer_with(to).is_some()
        {
            let publisher =
                session.declare_publisher(names::address(to)).congestion_control(CONGESTION);
            self.publishers.insert(to, publisher.wait().map_err(explain)?);
        }
        self.lines.insert(socket, Line { call, to });
        self.sockets.insert(call, socket);
        Ok(())
    }

    /// What cannot go is lost, as a datagram may be.
    fn put(&self, to: Key, sample: Vec<u8>) {
        if let Some(publisher) = self.publishers.get(&to) {
            let _ = publisher.put(sample).wait();
        } else if let Some(session) = &self.session {
            let _ = session.put(names::address(to), sample).congestion_control(CONGESTION).wait();
        }
    }

    /// Returns whether the action was for a wire of its own.
    #[inline]
    pub fn act(&mut self, action: &Action<&[u8]>) -> bool {
        match *action {
            Action::Dial { socket, key, ref url, .. } if url.carrier() == Carrier::Zenoh => {
                self.dials.push((socket, key));
            }
            Action::Send(Wire { socket, .. }, packet) => {
                let Some(&Line { call, to }) = self.lines.get(&socket) else { return false };
                let key = if is_opening(packet) { &self.key.as_bytes()[..] } else { &[] };
                self.put(to, [&call.to_be_bytes(), packet, key].concat());
            }
            Action::Close(socket) => {
                let Some(line) = self.lines.remove(&socket) else { return false };
                self.sockets.remove(&line.call);
            }
            Action::Dial { .. } => return false,
        }
        true
    }

    /// Returns whether the hub has been told anything.
    #[inline]
    pub fn finish_dials(&mut self, hub: &mut Hub, now: u64) -> bool {
        let has_any = !self.dials.is_empty();
        while let Some((socket, key)) = self.dials.pop() {
            let mut calls = std::iter::repeat_with(|| fastrand::u32(..));
            let call = calls.find(|call| !self.sockets.contains_key(call)).unwrap_or_default();
            match self.open(socket, call, key, hub) {
                Ok(()) => hub.connected(socket, now),
                Err(why) => hub.closed(socket, why, now),
            }
        }
        has_any
    }

    fn receive(&mut self, bytes: &[u8], hub: &mut Hub, now: u64) -> Option<()> {
        let (call, rest) = bytes.split_first_chunk()?;
        let call = u32::from_be_bytes(*call);
        let opening = rest.split_last_chunk().filter(|(packet, _)| is_opening(packet));
        let socket = match self.sockets.get(&call) {
            Some(&socket) => socket,
            None => {
                let (socket, caller) = (self.next_socket, Key::from_bytes(*opening?.1));
                self.next_socket += 2;
                hub.called(socket, caller, now).then_some(())?;
                self.open(socket, call, caller, hub)
                    .map_err(|why| hub.closed(socket, why, now))
                    .ok()?;
                socket
            }
        };
        hub.datagram(Wire::of(socket), opening.map_or(rest, |(packet, _)| packet), now);
        Some(())
    }

    pub fn report_to(&mut self, hub: &mut Hub, now: u64) {
        let mut news = std::mem::take(&mut self.news);
        self.inbox.swap(&mut news);
        if let Some(joined) = news.joined.take() {
            hub.shared.events.push(Event::Zenoh { problem: joined.as_ref().err().cloned() });
            self.publishers.clear();
            self.session = joined.ok();
        }
        if std::mem::take(&mut news.sightings_changed) {
            hub.sighted(&Vec::from_iter(
                self.inbox.sightings().into_iter().map(|it| (it.name, it.key)),
            ));
        }
        let mut rest = &news.bytes[..];
        for len in news.lengths.drain(..) {
            let (packet, after) = rest.split_at(len);
            self.receive(packet, hub, now);
            rest = after;
        }
        news.bytes.clear();
        news.bytes.shrink_to(1 << 20);
        self.news = news;
    }
}

impl Drop for Wires {
    /// Closing sends what is queued, which the links' goodbyes are.
    fn drop(&mut self) {
        self.session.iter().for_each(|session| _ = off_thread(|| session.close().wait()));
    }
}
