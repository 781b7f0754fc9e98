//! A whole bridge as a state machine: bytes and the time go in, and actions come out.
//!
//! A wire is a *call* until its handshake is done, and then a *link*. Once the other side has
//! greeted, the hub chooses it as its peer's one link, and it gets a session.

mod calls;
mod demand;
mod doorman;
mod ending;
mod link;
mod mirrors;
mod outbox;
mod passes;
mod peers;

use std::collections::BTreeMap;
use std::fmt;

use hivesync::gateway::{Bell, Conduit, Gateway, bridge_name};
use hivesync::policy::tokens::{Token, Trust};
use hivesync::{Key, Node};
use hivesync_codec::link::{CloseReason, OPENING_BYTES, Stream};

use self::calls::Call;
use self::doorman::Doorman;
use self::ending::Ending;
use self::link::Link;
use self::mirrors::MirrorWork;
use self::outbox::Outbox;
pub use self::outbox::{Action, Wire};
use self::peers::PeerState;
use crate::secure::Identity;
use crate::session::{Allowance, Shared};
use crate::{Config, Event, MILLISECOND, Result, SECOND};

/// How often it looks for what wakes nobody.
const AUDIT_INTERVAL: u64 = 50 * MILLISECOND;
/// The ring of each topic that comes in. A link delivers in bursts.
const TOPIC_BYTES: usize = 1 << 20;

/// How many different failures to dial one peer are reported between two links.
const MAX_REASONS: usize = 32;

/// Every link of one bridge.
pub struct Hub {
    pub(crate) key: Key,
    identity: Identity,
    token: Option<Token>,
    /// None unless tokens are required.
    trust: Option<Trust>,
    incarnation: u64,
    timeout: u64,
    mtu: usize,
    /// How long a link that was opened on demand stays unused. None without Zenoh.
    linger: Option<u64>,
    /// A node whose peers keep their links open.
    kept_for: Option<String>,
    peers: BTreeMap<u64, PeerState>,
    /// Each peer's key in `peers`, by its name.
    peer_ids: BTreeMap<String, u64>,
    calls: BTreeMap<Wire, Call>,
    links: BTreeMap<Wire, Box<Link>>,
    /// The start of each TCP socket's next record.
    partial: BTreeMap<u64, Vec<u8>>,
    doorman: Doorman,
    outbox: Outbox,
    /// A packet's frames, coming in and going out.
    plaintext: [Vec<u8>; 2],
    random: fastrand::Rng,
    /// Peers and dialled sockets take even numbers from here.
    last_id: u64,
    /// The hive's news when that was last looked at.
    news: Option<u64>,
    mirrors: MirrorWork,
    audit_at: u64,
    chores_at: u64,
    /// This turn's new lanes that are for no link. The next turn closes them, which tells their senders.
    pub(crate) strays: Vec<Conduit>,
    pub(crate) shared: Shared,
}

impl fmt::Debug for Hub {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "Hub({}, {} links)", self.key, self.links.len())
    }
}

impl Hub {
    /// Joins the hive. `seed` decides its pauses, and must differ from one start to the next.
    pub fn new(config: &Config, seed: u64) -> Result<Self> {
        config.check()?;
        let mut random = fastrand::Rng::with_seed(seed);
        let node = Node::builder(&bridge_name(random.u32(..))).topic_bytes(TOPIC_BYTES);
        let node = config.hive.iter().fold(node, |node, hive| node.hive(hive)).join()?;
        let shared = Shared::new(Gateway::new(node));
        let (peers, calls, links, partial, doorman, outbox, plaintext) = Default::default();
        let mut hub = Self {
            key: config.key.public(),
            identity: Identity::new(&config.key)?,
            token: config.token.clone(),
            trust: (!config.roots.is_empty()).then(|| Trust::new(config.roots.clone())),
            incarnation: random.u64(..),
            timeout: config.timeout.as_nanos() as u64,
            mtu: config.mtu,
            linger: config.linger().map(|linger| linger.as_nanos() as u64),
            kept_for: None,
            peers,
            peer_ids: BTreeMap::new(),
            calls,
            links,
            partial,
            doorman,
            outbox,
            plaintext,
            random,
            last_id: 0,
            news: None,
            mirrors: MirrorWork::default(),
            audit_at: 0,
            chores_at: 0,
            strays: Vec::new(),
            shared,
        };
        hub.set_peers(config.peers.clone()).map(|()| hub)
    }

    /// Hands over what there is to do with sockets.
    #[inline]
    pub fn take_actions(&mut self, each: impl FnMut(Action<&[u8]>)) {
        self.outbox.drain(each);
    }

    /// The oldest unread event.
    pub fn next_event(&mut self) -> Option<Event> {
        self.shared.events.pop()
    }

    /// Whether the link to this peer is up.
    pub fn is_up(&self, peer: &str) -> bool {
        self.peers.values().any(|it| it.config.name == peer && it.link.is_some())
    }

    /// One datagram has come.
    #[inline]
    pub fn datagram(&mut self, wire: Wire, packet: &[u8], now: u64) {
        self.shared.now = now;
        let Some(link) = self.links.get_mut(&wire) else { return self.handshake(wire, packet) };
        let Some(peer) = self.peers.get_mut(&link.peer) else { return };
        match link.receive(packet, &mut self.plaintext[0], &mut self.shared, peer) {
            Err(ending) => self.end(wire, ending),
            Ok(()) if link.session.is_none() => self.choose(wire),
            Ok(()) => {}
        }
    }

    /// The next bytes of a TCP socket have come.
    #[inline]
    pub fn received(&mut self, socket: u64, bytes: &[u8], now: u64) {
        let (wire, mut partial) = (Wire::of(socket), self.partial.remove(&socket));
        partial.iter_mut().for_each(|partial| partial.extend_from_slice(bytes));
        let mut rest = partial.as_deref().unwrap_or(bytes);
        while let Some((len, body)) = rest.split_first_chunk() {
            let len = u16::from_be_bytes(*len).into();
            // A later version's opening may be longer, and deserves an answer.
            if len > 8 * OPENING_BYTES && !self.links.contains_key(&wire) {
                self.shared.now = now;
                return self.end(wire, Ending::silent("it does not make hivesync's handshake"));
            }
            let Some((packet, after)) = body.split_at_checked(len) else { break };
            self.datagram(wire, packet, now);
            rest = after;
        }
        if !rest.is_empty() && (self.links.contains_key(&wire) || self.calls.contains_key(&wire)) {
            let kept = match rest.len() {
                len if partial.as_ref().is_some_and(|all| all.len() == len) => partial,
                _ => Some(rest.to_vec()),
            };
            self.partial.extend(kept.map(|kept| (socket, kept)));
        }
    }

    /// A socket has failed, or its other end has closed it.
    pub fn closed(&mut self, socket: u64, why: impl fmt::Display, now: u64) {
        self.shared.now = now;
        let wire = Wire::of(socket);
        let remedy = match self.calls.get(&wire).map(|call| call.peer) {
            Some(Some(_)) => "; check the address, and that it listens with this carrier",
            Some(None) => " in the handshake; it may expect another key of this bridge",
            None => "",
        };
        self.end(wire, Ending::silent(format!("{why}{remedy}")));
    }

    /// Makes a link that has been greeted its peer's one link, unless a better one is.
    #[cold]
    fn choose(&mut self, wire: Wire) {
        let Some(greeted) = self.links[&wire].greeted.clone() else { return };
        if let Err(ending) = self.check_pass(wire) {
            return self.end(wire, ending);
        }
        let link = &self.links[&wire];
        let peer = &self.peers[&link.peer];
        if let Some(old_wire) = peer.link {
            let old = &self.links[&old_wire];
            let is_same_bridge =
                old.greeted.as_ref().is_some_and(|it| it.incarnation == greeted.incarnation);
            // Both sides keep the call of the lower key, whichever they hear of first.
            if is_same_bridge && old.cipher.dialled != link.cipher.dialled {
                let loser = if link.cipher.dialled == (self.key < peer.config.key) {
                    old_wire
                } else {
                    wire
                };
                self.end(loser, Ending::duplicate());
            } else {
                self.end(
                    old_wire,
                    Ending::telling(CloseReason::REPLACED, "a newer link has come from its key"),
                );
            }
        }
        let Some(link) = self.links.get_mut(&wire) else { return };
        let Some(peer) = self.peers.get_mut(&link.peer) else { return };
        peer.call.take_if(|call| *call == wire);
        peer.pass.clone_from(&link.pass);
        (peer.link, peer.address, peer.problem) =
            (Some(wire), link.address.to_string(), String::new());
        peer.counts.connections += 1;
        peer.told.clear();
        self.shared
            .events
            .push(Event::Up { peer: peer.config.name.clone(), address: link.address.clone() });
        let begun = link.begin(greeted.hive_key, &mut self.shared, peer);
        peer.report(Some(link.out.round_trip()));
        if let Err(violation) = begun {
            self.end(wire, violation.into());
        }
    }

    /// Ends a call or a link.
    #[cold]
    fn end(&mut self, wire: Wire, Ending { why, goodbye, is_routine, is_idle }: Ending) {
        let (now, mut link) = (self.shared.now, self.links.remove(&wire));
        let (peer, address) = match (&link, self.calls.remove(&wire)) {
            (Some(link), _) => (Some(link.peer), link.address.clone()),
            (_, Some(call)) => (call.peer, call.address),
            _ => return,
        };
        let mut peer = peer.and_then(|id| self.peers.get_mut(&id));
        if let (Some(link), Some(peer)) = (&mut link, &mut peer) {
            // Before its nodes go, so that a sender asks for it again rather than finds them offline.
            if is_idle {
                peer.file.set_opening(peer.is_sighted);
            }
            link.with(&mut self.shared, peer, |session, imports, turn| {
                session.take().into_iter().for_each(|session| session.end(imports, turn));
            });
            goodbye.into_iter().for_each(|reason| link.say_goodbye(reason, peer, &mut self.outbox));
            if now - link.started > self.timeout + SECOND {
                peer.failures = 0;
            }
        }
        self.outbox.close(wire);
        self.partial.remove(&wire.socket);
        self.chores_at = 0;
        let events = &mut self.shared.events;
        let Some(peer) = peer.filter(|peer| [peer.link, peer.call].contains(&Some(wire))) else {
            if !is_routine {
                events.push_refusal(now, address, why);
            }
            return;
        };
        let name = peer.config.name.clone();
        if is_idle {
            (peer.dial_at, peer.failures) = (now, 0);
        } else {
            peer.back_off(now, &mut self.random);
        }
        if peer.link.take_if(|link| *link == wire).is_some() {
            peer.problem.clone_from(&why);
            events.push(Event::Down { peer: name, reason: why });
        } else {
            peer.call = None;
            if is_routine || peer.link.is_some() {
                return;
            }
            peer.problem = format!("{address}: {why}");
            if peer.told.len() < MAX_REASONS && peer.told.insert(peer.problem.clone()) {
                events.push(Event::Unreachable { peer: name, reason: peer.problem.clone() });
            }
        }
        peer.report(None);
    }

    /// Does what the hive and the time ask for, and returns when there will be more. With a `bell`
    /// that is armed, news from the hive rings it.
    #[inline]
    pub fn turn(&mut self, now: u64, bell: Option<&Bell>) -> Result<u64> {
        let shared = &mut self.shared;
        shared.gateway.check()?;
        (shared.now, shared.is_audit, shared.due_at) = (now, now >= self.audit_at, u64::MAX);
        shared.allowance = Allowance::default();
        if let Some(bell) = bell {
            bell.listen(shared.gateway.news_channel());
            bell.listen(shared.gateway.intake.channel());
        }
        if now >= self.chores_at {
            self.do_chores();
        }
        if self.news != Some(self.shared.gateway.news()) {
            self.look_at_hive();
        }
        self.shared.close_some();
        self.tend_mirrors();
        self.adopt_lanes();
        let mut silent = Vec::new();
        for (&wire, link) in &mut self.links {
            let Some(peer) = self.peers.get_mut(&link.peer) else { continue };
            if !link.work((&mut self.shared, peer), bell, &mut self.plaintext[1], &mut self.outbox)
            {
                silent.push(wire);
            }
        }
        for wire in silent {
            let seconds = self.timeout as f64 / SECOND as f64;
            self.end(wire, Ending::silent(format!("nothing has come from it for {seconds} s")));
        }
        self.shared.is_audit = false;
        Ok(self.shared.due_at.min(self.chores_at))
    }

    #[cold]
    fn do_chores(&mut self) {
        let now = self.shared.now;
        if self.shared.is_audit {
            self.audit_at = now + AUDIT_INTERVAL;
            for peer in self.peers.values() {
                let link = peer.link.and_then(|wire| self.links.get(&wire));
                peer.report(link.map(|link| link.out.round_trip()));
            }
            self.audit_mirrors();
            self.review_passes();
            self.close_idle_links();
        }
        self.chores_at = self.audit_at;
        self.tend_calls();
        self.show_openings();
    }

    /// Finds new nodes, and starts to look for new readers of what is a peer's.
    #[cold]
    fn look_at_hive(&mut self) {
        self.news = Some(self.shared.gateway.news());
        self.mirrors.needs_scan = true;
        let nodes = self.shared.gateway.nodes();
        for link in self.links.values_mut() {
            let Some(peer) = self.peers.get_mut(&link.peer) else { continue };
            link.with(&mut self.shared, peer, |session, _, turn| {
                session.iter_mut().for_each(|session| session.announce(&nodes, turn));
            });
        }
        if self.linger.is_some() {
            // A knock is a reason to dial.
            self.chores_at = 0;
        }
    }

    /// Gives each new lane to the link that it is for.
    #[inline]
    fn adopt_lanes(&mut self) {
        self.strays.clear();
        for conduit in self.shared.gateway.intake.collect(self.shared.is_audit) {
            let Some(route) = conduit.label().onward.as_ref().map(|it| it.route) else { continue };
            let leads_there =
                |link: &&mut Box<Link>| link.session.as_ref().is_some_and(|it| it.leads_to(route));
            if let Some(link) = self.links.values_mut().find(leads_there)
                && let Some(peer) = self.peers.get_mut(&link.peer)
            {
                link.with(&mut self.shared, peer, |session, _, turn| {
                    if let Some(session) = session {
                        session.adopt(conduit, turn);
                    }
                });
            } else {
                self.strays.push(conduit);
                self.shared.wake_at(self.shared.now);
            }
        }
    }

    /// Closes every link, and leaves its mirrors stale.
    pub fn stop(&mut self) {
        while let Some(&id) = self.peers.keys().next() {
            self.remove_peer(id, CloseReason::STOPPING, "this bridge is stopping");
        }
        self.shared.closing.clear();
        self.end_all_retired_imports();
    }

    /// Says how far the clock that it is given is ahead of its hive's, as in a simulation.
    pub fn set_clock_lead(&mut self, lead: u64) {
        self.shared.clock_lead = lead;
    }

    /// Makes a rogue of it, for tests: sends any bytes on a stream of each link, or with no stream,
    /// as the frames of a packet.
    pub fn send_raw(&mut self, stream: Option<Stream>, bytes: &[u8]) {
        for link in self.links.values_mut() {
            match (stream, self.peers.get_mut(&link.peer)) {
                (Some(stream), _) => link.out.push_bytes(stream, bytes),
                (None, Some(peer)) => link.send(bytes, peer, &mut self.outbox),
                _ => {}
            }
        }
    }
}
