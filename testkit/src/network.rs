//! Real hives and real hubs, with a simulated network and clock between them.
//!
//! Host `n` is the peer `hn` of the others, and listens at `10.0.0.n`. The seed decides all that
//! the network and the hubs draw. Keys come from the system, and commit times from its clock.

use std::collections::{BTreeMap, VecDeque};
use std::net::SocketAddr;
use std::time::{Duration, SystemTime};

use hivesync::SecretKey;
use hivesync::policy::tokens::Token;
use hivesync::survey::LinkCounts;
use hivesync_netbridge::simulation::{Action, Clocks, Hub, Path, PathId};
use hivesync_netbridge::{Carrier, Config, Event, Peer, Url};

use crate::TestHive;

const MILLISECOND: u64 = 1_000_000;
/// The simulated clock starts later than any real host's.
const START: u64 = 1 << 58;

/// The path on which a host's UDP listener hears from `address`.
pub fn path_from(address: SocketAddr) -> Path {
    Path { carrier: Carrier::Udp, id: PathId::Remote { listener: 1, address, local: None } }
}

/// What the network does to packets. TCP only feels the delay, the rate and the cuts.
#[derive(Debug, Clone, Default)]
pub struct Weather {
    /// The share of datagrams that is lost.
    pub loss: f64,
    /// The share that comes twice.
    pub duplication: f64,
    /// Milliseconds one way.
    pub delay_ms: u64,
    /// Up to this many more for each datagram, which reorders them.
    pub jitter_ms: u64,
    /// The rate of each path, behind a queue with no limit.
    pub bytes_per_second: Option<u64>,
    /// Pairs of hosts between which nothing passes.
    pub cuts: Vec<[usize; 2]>,
}

/// A model of the path between hosts 0 and 1, which takes the place of the weather. It knows packets
/// only by their tickets.
pub trait Medium: std::fmt::Debug {
    /// Takes an IP packet of `bytes` from a host.
    fn send(&mut self, from: usize, bytes: usize, ticket: u64, now: u64);
    /// The next packet that has arrived at either host.
    fn receive(&mut self, now: u64) -> Option<u64>;
}

/// A packet that is in the medium.
#[derive(Debug)]
enum InMedium {
    Datagram(Datagram),
    /// From which end of a TCP connection. The medium must not lose it.
    Segment(End, Vec<u8>),
}

/// One simulated machine.
#[derive(Debug)]
pub struct Host {
    /// Its bridge, while that runs.
    pub hub: Option<Hub>,
    /// Its hive.
    pub hive: TestHive,
    /// Its key.
    pub key: SecretKey,
    /// The peers that its next bridge starts with.
    pub peers: Vec<Peer>,
    /// What its bridges have said.
    pub events: Vec<Event>,
    /// What its bridge shows, from its next start.
    pub token: Option<Token>,
    /// The root whose tokens that requires.
    pub root: Option<hivesync::Key>,
    /// How many nanoseconds the clock of its source times is behind its [clock](Network::clock).
    pub suspended: i64,
    /// Counts its bridges, so that no new one gets an old one's sockets.
    life: u64,
    /// How far its clock is ahead.
    skew: u64,
}

/// A host, the life of its bridge, and a path of that.
type End = (usize, u64, Path);

/// From which host, to which, on which of its paths, and what.
type Datagram = (usize, usize, Path, Vec<u8>);

/// One direction of a TCP connection. None is its end.
#[derive(Debug)]
struct Pipe {
    to: End,
    segments: VecDeque<(u64, Option<Vec<u8>>)>,
}

/// The hosts, and all that is between them.
#[derive(Debug)]
pub struct Network {
    /// The hosts.
    pub hosts: Vec<Host>,
    /// The weather from now on.
    pub weather: Weather,
    /// What carries the packets from now on, if not the weather.
    pub medium: Option<Box<dyn Medium>>,
    in_medium: BTreeMap<u64, InMedium>,
    /// The time-out of the bridges that start from now on, in place of the default.
    pub link_timeout: Option<Duration>,
    /// Every datagram sent while this is `Some`: the sender, its path and the bytes.
    pub captured: Option<Vec<(usize, Path, Vec<u8>)>>,
    /// The date when the simulation started.
    pub first_date: SystemTime,
    now: u64,
    random: fastrand::Rng,
    /// By arrival and a serial number.
    datagrams: BTreeMap<(u64, u64), Datagram>,
    /// Each dialled UDP socket, its own address, and the host that it sends to.
    ports: Vec<(End, SocketAddr, usize)>,
    pipes: BTreeMap<End, Pipe>,
    busy_until: BTreeMap<[usize; 2], u64>,
    serial: u64,
}

impl Network {
    /// Hosts that allow each other. Each first of `calls` dials its second. None runs yet.
    pub fn new(seed: u64, hosts: usize, carrier: Carrier, calls: &[[usize; 2]]) -> Self {
        let key = |host: usize| SecretKey::from_seed(&[host as u8 + 1; 32]);
        let host = |own: usize| {
            let peer = |other: usize| {
                let peer = Peer::new(&format!("h{other}"), key(other).public());
                let url = Url::new(carrier, ([10, 0, 0, other as u8], 1).into());
                if calls.contains(&[own, other]) { peer.connect(url) } else { peer }
            };
            let peers = (0..hosts).filter(|&other| other != own).map(peer).collect();
            Host {
                hub: None,
                hive: TestHive::new(),
                key: key(own),
                peers,
                events: Vec::new(),
                token: None,
                root: None,
                suspended: 0,
                life: 0,
                skew: (own as u64) << 42,
            }
        };
        Self {
            hosts: (0..hosts).map(host).collect(),
            weather: Weather::default(),
            medium: None,
            in_medium: BTreeMap::new(),
            link_timeout: None,
            captured: None,
            first_date: SystemTime::now(),
            now: START,
            random: fastrand::Rng::with_seed(seed),
            datagrams: BTreeMap::new(),
            ports: Vec::new(),
            pipes: BTreeMap::new(),
            busy_until: BTreeMap::new(),
            serial: 1,
        }
    }

    /// Two hosts whose link is up. Host 0 has dialled.
    pub fn pair(carrier: Carrier) -> Self {
        let mut network = Self::new(1, 2, carrier, &[[0, 1]]);
        (0..2).for_each(|host| network.start(host));
        network.run_until("the link is up", |it| it.is_up(0, 1) && it.is_up(1, 0));
        network
    }

    /// Starts a host's bridge. One that was running dies without a word.
    pub fn start(&mut self, host: usize) {
        let seed = self.random.u64(..);
        let clocks = self.clocks(host);
        let host = &mut self.hosts[host];
        host.hub = None;
        host.life += 1;
        let mut config =
            Config::new(host.key.clone()).hive(&host.hive.hive()).peers(host.peers.clone());
        if let Some(token) = &host.token {
            config = config.token(token.clone());
        }
        if let Some(root) = host.root {
            config = config.trust(root);
        }
        if let Some(timeout) = self.link_timeout {
            config = config.timeout(timeout);
        }
        host.hub = Some(Hub::new(&config, seed, clocks).unwrap());
    }

    /// A host's running bridge.
    pub fn hub(&mut self, host: usize) -> &mut Hub {
        self.hosts[host].hub.as_mut().unwrap()
    }

    /// Whether `host` has its link to `other` up.
    pub fn is_up(&self, host: usize, other: usize) -> bool {
        self.hosts[host].hub.as_ref().is_some_and(|hub| hub.is_up(&format!("h{other}")))
    }

    /// The counts of `host` for `other`, once they have been brought up to date.
    pub fn counts(&mut self, host: usize, other: usize) -> LinkCounts {
        self.run(51);
        let links = self.hosts[host].hive.hive().survey().unwrap().links;
        links.iter().find(|link| link.name == format!("h{other}")).unwrap().counts
    }

    /// Whether one of a host's events has this text in it.
    pub fn has_said(&self, host: usize, text: &str) -> bool {
        self.hosts[host].events.iter().any(|event| event.to_string().contains(text))
    }

    /// A host's clock.
    pub fn clock(&self, host: usize) -> u64 {
        self.now + self.hosts[host].skew
    }

    /// The time that the medium is given.
    pub fn now(&self) -> u64 {
        self.now
    }

    /// Gives a host's dialled UDP sockets another address. What goes to the old one is lost.
    pub fn readdress(&mut self, host: usize, change: impl Fn(SocketAddr) -> SocketAddr) {
        for (_, address, _) in self.ports.iter_mut().filter(|(end, ..)| end.0 == host) {
            *address = change(*address);
        }
    }

    /// Lets this many milliseconds pass.
    pub fn run(&mut self, milliseconds: u64) {
        for _ in 0..milliseconds {
            self.now += MILLISECOND;
            self.align_clocks();
            self.leave_medium();
            self.deliver_datagrams();
            self.deliver_segments();
            (0..self.hosts.len()).for_each(|host| self.turn(host));
        }
    }

    /// Runs until `condition` holds, which must be within a simulated minute. Returns how long.
    #[track_caller]
    pub fn run_until(
        &mut self,
        what: &str,
        mut condition: impl FnMut(&mut Self) -> bool,
    ) -> Duration {
        let started = self.now;
        while !condition(self) {
            let events = || self.hosts.iter().map(|host| &host.events).collect::<Vec<_>>();
            assert!(self.now - started < 60_000 * MILLISECOND, "never: {what}: {:#?}", events());
            self.run(1);
        }
        Duration::from_nanos(self.now - started)
    }

    fn clocks(&self, host: usize) -> Clocks {
        let now = self.clock(host);
        let wall = self.first_date + Duration::from_nanos(self.now - START);
        let suspended = self.hosts[host].suspended;
        Clocks { wall, now, hive_lag: now - hivesync::uptime_ns(), suspended }
    }

    /// So that deadlines, which are on the hives' real clock, pass in simulated time on a link.
    fn align_clocks(&mut self) {
        for host in 0..self.hosts.len() {
            let clocks = self.clocks(host);
            if let Some(hub) = &mut self.hosts[host].hub {
                hub.set_clocks(clocks);
            }
        }
    }

    fn is_cut(&self, from: usize, to: usize) -> bool {
        self.weather.cuts.contains(&[from, to]) || self.weather.cuts.contains(&[to, from])
    }

    /// The hub that has this socket, and its clock.
    fn owner(&mut self, (host, life, _): End) -> Option<(&mut Hub, u64)> {
        let now = self.clock(host);
        let host = &mut self.hosts[host];
        host.hub.as_mut().filter(|_| host.life == life).zip(Some(now))
    }

    fn enter_medium(&mut self, from: usize, bytes: usize, packet: InMedium) {
        self.serial += 2 << 16;
        self.in_medium.insert(self.serial, packet);
        self.medium.as_mut().unwrap().send(from, bytes, self.serial, self.now);
    }

    fn leave_medium(&mut self) {
        while let Some(ticket) = self.medium.as_mut().and_then(|medium| medium.receive(self.now)) {
            match self.in_medium.remove(&ticket).unwrap() {
                InMedium::Datagram(datagram) => {
                    _ = self.datagrams.insert((self.now, ticket), datagram)
                }
                InMedium::Segment(from, bytes) => {
                    let segment = (self.now, Some(bytes));
                    self.pipes.entry(from).and_modify(|pipe| pipe.segments.push_back(segment));
                }
            }
        }
    }

    fn deliver_datagrams(&mut self) {
        while let Some(first) = self.datagrams.first_entry().filter(|it| it.key().0 <= self.now) {
            let (from, to, path, bytes) = first.remove();
            let now = self.clock(to);
            let is_cut = self.is_cut(from, to);
            if let Some(hub) = self.hosts[to].hub.as_mut().filter(|_| !is_cut) {
                hub.datagram(path, &bytes, now);
            }
        }
    }

    fn deliver_segments(&mut self) {
        for (from, to) in self.pipes.iter().map(|(from, pipe)| (*from, pipe.to)).collect::<Vec<_>>()
        {
            while !self.is_cut(from.0, to.0)
                && let Some(pipe) = self.pipes.get_mut(&from)
                && let Some(&(at, _)) = pipe.segments.front()
                && at <= self.now
                && let Some((_, segment)) = pipe.segments.pop_front()
            {
                let split = self.random.usize(..=segment.as_ref().map_or(0, Vec::len));
                match (self.owner(to), &segment) {
                    (Some((hub, now)), Some(bytes)) => {
                        [&bytes[..split], &bytes[split..]]
                            .iter()
                            .for_each(|it| hub.received(to.2, it, now));
                    }
                    (Some((hub, now)), None) => {
                        hub.closed(to.2, "it has closed the connection", now)
                    }
                    (None, _) => {}
                }
                if segment.is_none() {
                    self.pipes.remove(&from);
                }
            }
        }
    }

    fn turn(&mut self, host: usize) {
        let now = self.clock(host);
        let life = self.hosts[host].life;
        for _ in 0..100_000 {
            let Host { hub: Some(hub), events, .. } = &mut self.hosts[host] else { return };
            let due_at = hub.turn(now, None).unwrap();
            let mut actions = Vec::new();
            events.extend(std::iter::from_fn(|| hub.next_event()));
            hub.take_actions(|action| actions.push(action.map(<[u8]>::to_vec)));
            if due_at > now && actions.is_empty() {
                return;
            }
            for action in actions {
                match action {
                    Action::Dial { path, url, .. } => self.dial((host, life, path), &url),
                    Action::Send(path, bytes) | Action::SendUnfragmented(path, bytes) => {
                        self.send(host, path, bytes)
                    }
                    Action::Redirect(..) => {}
                    Action::Close(path) => self.write((host, life, path), None),
                }
            }
        }
        panic!("host {host} is busy for ever");
    }

    fn dial(&mut self, from: End, url: &Url) {
        let host: usize = url.host().rsplit('.').next().unwrap().parse().unwrap();
        self.serial += 2;
        let address = SocketAddr::from(([10, 0, 0, from.0 as u8], self.serial as u16));
        let to = (
            host,
            self.hosts[host].life,
            Path { carrier: url.carrier(), id: PathId::Accepted(self.serial) },
        );
        if url.carrier() == Carrier::Udp {
            self.ports.push((from, address, host));
        } else if !self.is_cut(from.0, host)
            && let Some((hub, now)) = self.owner(to)
        {
            hub.accepted(to.2, Url::new(url.carrier(), address), address.ip(), now);
            self.pipes.extend(
                [(from, to), (to, from)]
                    .map(|(from, to)| (from, Pipe { to, segments: VecDeque::new() })),
            );
        } else {
            return;
        }
        if let Some((hub, now)) = self.owner(from) {
            hub.connected(from.2, now);
        }
    }

    fn arrival(&mut self, path: [usize; 2], len: usize) -> u64 {
        let time = self
            .weather
            .bytes_per_second
            .map_or(0, |rate| (len as u64 + 40) * 1000 * MILLISECOND / rate);
        let busy_until = self.busy_until.entry(path).or_default();
        *busy_until = self.now.max(*busy_until) + time;
        *busy_until + self.weather.delay_ms * MILLISECOND
    }

    fn write(&mut self, from: End, segment: Option<Vec<u8>>) {
        if let Some(bytes) = segment.as_ref().filter(|_| self.medium.is_some()) {
            for piece in bytes.chunks(1448).filter(|_| from.2.carrier == Carrier::Tcp) {
                self.enter_medium(from.0, piece.len() + 52, InMedium::Segment(from, piece.into()));
            }
        } else if let Some(to) = self.pipes.get(&from).map(|pipe| pipe.to) {
            let at = self.arrival([from.0, to.0], segment.as_ref().map_or(0, Vec::len));
            self.pipes.entry(from).and_modify(|pipe| pipe.segments.push_back((at, segment)));
        }
    }

    /// Sends as if a host's bridge had.
    pub fn send(&mut self, host: usize, path: Path, bytes: Vec<u8>) {
        let from = (host, self.hosts[host].life, path);
        let route = self.ports.iter().rev().find_map(|&(end, address, target)| match path.id {
            PathId::Remote { address: remote, .. } => {
                (remote == address && self.hosts[end.0].life == end.1).then_some((end.0, end.2))
            }
            _ => (end == from).then_some((target, path_from(address))),
        });
        let Some((to, arrives_on)) = route else { return self.write(from, Some(bytes)) };
        assert!(bytes.len() <= 1472, "a datagram is past the MTU");
        if let Some(captured) = &mut self.captured {
            captured.push((host, path, bytes.clone()));
        }
        if self.medium.is_some() {
            let len = bytes.len() + 28;
            return self.enter_medium(host, len, InMedium::Datagram((host, to, arrives_on, bytes)));
        }
        for _ in 0..1 + u8::from(self.random.f64() < self.weather.duplication) {
            let jitter = self.random.u64(..=self.weather.jitter_ms * MILLISECOND);
            let at = self.arrival([host, to], bytes.len()) + jitter;
            self.serial += 2 << 16;
            if self.random.f64() >= self.weather.loss {
                self.datagrams.insert((at, self.serial), (host, to, arrives_on, bytes.clone()));
            }
        }
    }
}
