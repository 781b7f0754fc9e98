//! The paths of a bridge on a Zenoh network.
//!
//! All packets for one hive come under one key expression. So each packet is prefixed with the
//! number of its *call*, a random u32 that the dialler chooses. An opening is followed by the key
//! to answer to.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use hivesync::Key;
use hivesync_codec::link::Packet;
use socket2::{Domain, Socket, Type};
use zenoh::pubsub::Publisher;
use zenoh::qos::CongestionControl;
use zenoh::{Session, Wait};

use super::inbox::{Inbox, Notice};
use super::member::Member;
use super::runtime::{explain, off_thread};
use super::{ZenohConfig, names};
use crate::carrier::{Owner, PacketCarrier, SocketUser, Sockets};
use crate::driver::{Completion, Role};
use crate::hub::Hub;
use crate::transport::{Path, PathId};
use crate::{Carrier, Event, Peer, Result, Url};

/// To any further key, each packet goes with its key expression in full.
const MAX_PUBLISHERS: usize = 16_384;
/// Blocking would hold up every other peer, and the link repeats what matters.
const CONGESTION: CongestionControl = CongestionControl::Drop;

#[derive(Clone, Copy)]
struct Call {
    number: u32,
    to: Key,
}

pub(in crate::carrier) struct ZenohCarrier {
    key: Key,
    session: Option<Session>,
    inbox: Arc<Inbox>,
    filter_updates: crossbeam_channel::Sender<Vec<String>>,
    /// For peers. They outlast their links, since each takes a 16-bit number that Zenoh never reuses.
    publishers: HashMap<Key, Publisher<'static>>,
    calls: BTreeMap<Path, Call>,
    /// By the number of their call.
    paths: HashMap<u32, Path>,
    dials: Vec<(Path, Key)>,
    accepted: u64,
}

fn is_opening(packet: &[u8]) -> bool {
    matches!(Packet::parse(packet), Ok(Packet::Opening { .. }))
}

impl ZenohCarrier {
    pub fn start(config: ZenohConfig, key: Key, sockets: &mut Sockets) -> Result<Self> {
        let (ours, theirs) = Socket::pair(Domain::UNIX, Type::STREAM.nonblocking(), None)?;
        sockets.add(ours, Role::Stream, Owner::Carrier(Carrier::Zenoh))?;
        let inbox = Inbox::new(Some(theirs));
        let (sender, filter_updates) = crossbeam_channel::unbounded();
        let member = Member { config, key, inbox: inbox.clone(), filter_updates };
        std::thread::Builder::new().name("hivesync-zenoh".into()).spawn(|| member.run())?;
        Ok(Self {
            key,
            session: None,
            inbox,
            filter_updates: sender,
            publishers: HashMap::new(),
            calls: BTreeMap::new(),
            paths: HashMap::new(),
            dials: Vec::new(),
            accepted: 0,
        })
    }

    fn open(&mut self, path: Path, call: Call, is_peer: bool) -> Result<(), String> {
        let session = self.session.as_ref().ok_or("the Zenoh network has not been joined")?;
        if !self.publishers.contains_key(&call.to)
            && self.publishers.len() < MAX_PUBLISHERS
            && is_peer
        {
            let publisher =
                session.declare_publisher(names::address(call.to)).congestion_control(CONGESTION);
            self.publishers.insert(call.to, publisher.wait().map_err(explain)?);
        }
        self.calls.insert(path, call);
        self.paths.insert(call.number, path);
        Ok(())
    }

    fn forget(&mut self, path: Path) {
        self.dials.retain(|(dialled, _)| *dialled != path);
        if let Some(call) = self.calls.remove(&path) {
            self.paths.remove(&call.number);
        }
    }

    /// What cannot go is lost, as a datagram may be.
    fn put(&self, to: Key, sample: Vec<u8>) {
        if let Some(publisher) = self.publishers.get(&to) {
            let _ = publisher.put(sample).wait();
        } else if let Some(session) = &self.session {
            let _ = session.put(names::address(to), sample).congestion_control(CONGESTION).wait();
        }
    }

    /// Takes a new call, from one who claims the key that it is to be answered at.
    fn accept(&mut self, call: Call, hub: &mut Hub, now: u64) -> Option<Path> {
        self.accepted += 1;
        let path = Path { carrier: Carrier::Zenoh, id: PathId::Accepted(self.accepted) };
        // The key stands in for an address, to limit each caller's rate.
        let source = call.to.as_bytes().first_chunk::<16>().copied().unwrap_or_default();
        if !hub.accepted(path, Url::zenoh(), source.into(), now) {
            return None;
        }
        self.open(path, call, hub.is_peer(call.to))
            .map_err(|why| hub.closed(path, why, now))
            .ok()?;
        Some(path)
    }

    fn receive(&mut self, bytes: &[u8], hub: &mut Hub, now: u64) -> Option<()> {
        let (number, rest) = bytes.split_first_chunk()?;
        let number = u32::from_be_bytes(*number);
        let opening = rest.split_last_chunk().filter(|(packet, _)| is_opening(packet));
        let path = match self.paths.get(&number) {
            Some(&path) => path,
            None => self.accept(Call { number, to: Key::from_bytes(*opening?.1) }, hub, now)?,
        };
        hub.datagram(path, opening.map_or(rest, |(packet, _)| packet), now);
        Some(())
    }
}

impl SocketUser for ZenohCarrier {
    fn on_completion(&mut self, _: u64, _: Completion<'_>, hub: &mut Hub, now: u64) {
        let inbox = self.inbox.clone();
        for notice in inbox.drain() {
            match notice {
                Notice::Packet(packet) => _ = self.receive(&packet, hub, now),
                Notice::Joined(joined) => {
                    hub.push_event(Event::Zenoh { problem: joined.as_ref().err().cloned() });
                    self.publishers.clear();
                    self.session = joined.ok();
                }
            }
        }
        // A peer can be seen before the notice that we have joined, and dialling it then would
        // fail.
        if self.session.is_some() && inbox.take_sightings_changed() {
            let sightings = inbox.sightings().into_iter().map(|it| (it.name, it.key));
            hub.set_discovered(&Vec::from_iter(sightings));
        }
    }

    fn poll(&mut self, _: &mut Sockets, hub: &mut Hub, now: u64) -> bool {
        let has_any = !self.dials.is_empty();
        while let Some((path, to)) = self.dials.pop() {
            let mut numbers = std::iter::repeat_with(|| fastrand::u32(..));
            let number = numbers.find(|it| !self.paths.contains_key(it)).unwrap_or_default();
            match self.open(path, Call { number, to }, hub.is_peer(to)) {
                Ok(()) => hub.connected(path, now),
                Err(why) => hub.closed(path, why, now),
            }
        }
        has_any
    }
}

impl PacketCarrier for ZenohCarrier {
    fn kind(&self) -> Carrier {
        Carrier::Zenoh
    }

    fn dial(&mut self, path: Path, key: Key, _: Url, _: usize) {
        self.dials.push((path, key));
    }

    fn send(&mut self, path: Path, packet: &[u8], _: &mut Sockets) {
        let Some(&Call { number, to }) = self.calls.get(&path) else { return };
        let key = if is_opening(packet) { &self.key.as_bytes()[..] } else { &[] };
        self.put(to, [&number.to_be_bytes(), packet, key].concat());
    }

    fn close(&mut self, path: Path, _: &mut Sockets) {
        self.forget(path);
    }

    fn set_peers(&mut self, peers: &[Peer]) {
        // The member's thread outlasts this carrier, so the send cannot fail.
        let _ = self.filter_updates.send(names::filters(peers));
    }
}

impl Drop for ZenohCarrier {
    /// Closing sends what is queued, including the links' CLOSE frames.
    fn drop(&mut self) {
        if let Some(session) = &self.session {
            let _ = off_thread(|| session.close().wait());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_peers_calls_share_one_of_zenohs_numbers_and_strangers_take_none() {
        let alone = r#"{ scouting: { multicast: { enabled: false } }, listen: { endpoints: [] } }"#;
        let session = zenoh::open(zenoh::Config::from_json5(alone).unwrap()).wait().unwrap();
        let [own, peer, stranger] = [1, 2, 3].map(|byte| Key::from_bytes([byte; 32]));
        let mut carrier = ZenohCarrier {
            key: own,
            session: Some(session),
            inbox: Inbox::new(None),
            filter_updates: crossbeam_channel::unbounded().0,
            publishers: HashMap::new(),
            calls: BTreeMap::new(),
            paths: HashMap::new(),
            dials: Vec::new(),
            accepted: 0,
        };
        let path = Path { carrier: Carrier::Zenoh, id: PathId::Accepted(1) };
        let mut call = |number, to| {
            carrier.open(path, Call { number, to }, to == peer).unwrap();
            carrier.forget(path);
            // A publisher's number shows only in its debug text.
            carrier.publishers.get(&to).map(|publisher| format!("{publisher:?}"))
        };
        let first = call(0, peer);
        assert!(first.as_ref().is_some_and(|text| text.contains(" id: ")), "{first:?}");
        assert_eq!((call(1, stranger), call(1, peer)), (None, first));
    }
}
