//! Carries out a hub's actions, and tells it what its sockets do.

#[cfg(feature = "zenoh")]
mod fleet;
mod listeners;
#[cfg(feature = "relay")]
mod relay;

use std::collections::BTreeMap;
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, ToSocketAddrs};
use std::sync::mpsc::{self, Receiver, TryRecvError};

use socket2::{Domain, Socket, Type};

use crate::driver::{Completion, Driver, Role};
use crate::hub::{Action, Hub, Wire};
use crate::{Carrier, Url};

/// In the number of each of the relay's sockets.
const RELAY: u64 = 1 << 55;
/// Room for a window of datagrams, as far as the system allows.
const DATAGRAM_BUFFER_BYTES: usize = 4 << 20;

fn new_socket(carrier: Carrier, address: SocketAddr) -> io::Result<Socket> {
    let kind = if carrier == Carrier::Tcp { Type::STREAM } else { Type::DGRAM };
    let socket = Socket::new(Domain::for_address(address), kind.nonblocking(), None)?;
    if carrier == Carrier::Tcp {
        socket.set_tcp_nodelay(true)?;
    } else {
        socket.set_recv_buffer_size(DATAGRAM_BUFFER_BYTES)?;
        socket.set_send_buffer_size(DATAGRAM_BUFFER_BYTES)?;
    }
    Ok(socket)
}

fn resolve(url: &Url) -> io::Result<Vec<SocketAddr>> {
    Ok((url.host(), url.port()).to_socket_addrs()?.collect())
}

/// The `attempt`th of a host's addresses, in a circle.
fn choose(addresses: &[SocketAddr], attempt: usize) -> io::Result<SocketAddr> {
    let chosen = attempt.checked_rem(addresses.len()).map(|index| addresses[index]);
    chosen.ok_or_else(|| io::Error::other("the host has no address"))
}

/// A host's name that is being looked up. It outlasts a dial that runs out of time, and serves the
/// next, since a resolver can be slower than that.
struct LookUp {
    url: Url,
    /// The socket and the attempt that wait for it.
    dial: Option<(u64, usize)>,
    answer: Receiver<io::Result<Vec<SocketAddr>>>,
}

pub(crate) struct Sockets {
    pub driver: Box<dyn Driver>,
    /// Where each UDP socket that was dialled sends.
    targets: BTreeMap<u64, SocketAddr>,
    resolving: Vec<LookUp>,
    /// Where links are listened for.
    pub addresses: Vec<Url>,
    /// The listeners that have no port yet, and when to try them again.
    unbound: Vec<listeners::Listener>,
    rebind_at: u64,
    /// Listeners and the sockets that they accept take odd numbers from here.
    last_id: u64,
    #[cfg(feature = "relay")]
    pub relay: Option<relay::RelaySockets>,
    #[cfg(feature = "zenoh")]
    pub fleet: Option<fleet::Fleet>,
}

impl Sockets {
    pub fn new(driver: Box<dyn Driver>) -> Self {
        Self {
            driver,
            targets: BTreeMap::new(),
            resolving: Vec::new(),
            addresses: Vec::new(),
            unbound: Vec::new(),
            rebind_at: 0,
            last_id: 1,
            #[cfg(feature = "relay")]
            relay: None,
            #[cfg(feature = "zenoh")]
            fleet: None,
        }
    }

    /// `mark` is a bit that the socket's number is to have.
    fn add(&mut self, socket: Socket, role: Role, mark: u64) -> io::Result<u64> {
        self.last_id += 2;
        self.driver.add(self.last_id | mark, socket, role).map(|()| self.last_id | mark)
    }

    /// Whether a look-up is under way, whose end wakes nobody.
    #[inline]
    pub fn is_resolving(&self) -> bool {
        self.resolving.iter().any(|look_up| look_up.dial.is_some())
    }

    fn look_up(&mut self, id: u64, url: Url, attempt: usize) {
        let dial = Some((id, attempt));
        if let Some(unfinished) =
            self.resolving.iter_mut().find(|it| it.dial.is_none() && it.url == url)
        {
            unfinished.dial = dial;
            return;
        }
        let (found, answer) = mpsc::channel();
        self.resolving.push(LookUp { url: url.clone(), dial, answer });
        let is_literal = url.host().parse::<IpAddr>().is_ok();
        let work = move || _ = found.send(resolve(&url));
        if is_literal {
            work();
        } else {
            let _ = std::thread::Builder::new().name("hivesync-dns".into()).spawn(work);
        }
    }

    fn dial(&mut self, id: u64, carrier: Carrier, to: SocketAddr) -> io::Result<()> {
        let socket = new_socket(carrier, to)?;
        if carrier == Carrier::Tcp {
            return match socket.connect(&to.into()) {
                Err(cause) if cause.raw_os_error() != Some(libc::EINPROGRESS) => Err(cause),
                _ => self.driver.add(id, socket, Role::Connecting),
            };
        }
        // Not connected, since a listener with several addresses may answer from another.
        let any: IpAddr =
            if to.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
        socket.bind(&SocketAddr::new(any, 0).into())?;
        self.targets.insert(id, to);
        self.driver.add(id, socket, Role::Datagrams)
    }

    /// Dials those whose address has been found. Returns whether the hub has been told anything.
    fn finish_look_ups(&mut self, hub: &mut Hub, now: u64) -> bool {
        let mut has_told = false;
        for look_up in std::mem::take(&mut self.resolving) {
            let answer = look_up.dial.map(|dial| (dial, look_up.answer.try_recv()));
            let ((id, attempt), addresses) = match answer {
                Some((dial, Ok(addresses))) => (dial, addresses),
                Some((dial, Err(TryRecvError::Disconnected))) => {
                    (dial, Err(io::Error::other("no thread could look the host up")))
                }
                _ => {
                    self.resolving.push(look_up);
                    continue;
                }
            };
            has_told = true;
            let carrier = look_up.url.carrier();
            let chosen =
                addresses.and_then(|all| choose(&all, attempt)).inspect(|&to| hub.resolved(id, to));
            match chosen.and_then(|to| self.dial(id, carrier, to)) {
                Ok(()) if carrier == Carrier::Udp => hub.connected(id, now),
                Ok(()) => {}
                Err(cause) => hub.closed(id, cause, now),
            }
        }
        has_told
    }

    /// Returns whether there was anything to do.
    #[inline]
    pub fn act_for(&mut self, hub: &mut Hub, now: u64) -> bool {
        #[cfg(feature = "relay")]
        if let Some(relay) = &mut self.relay {
            relay.doorway.turn(now, hub.strays.drain(..), (&mut *self.driver, &hub.shared.gateway));
        }
        if !self.unbound.is_empty() {
            self.retry_listening(hub, now);
        }
        let mut has_acted = false;
        loop {
            hub.take_actions(|action| {
                has_acted = true;
                #[cfg(feature = "zenoh")]
                if self.fleet.as_mut().is_some_and(|fleet| fleet.wires.act(&action)) {
                    return;
                }
                match action {
                    Action::Send(Wire { socket, remote }, bytes) => {
                        match remote.or_else(|| self.targets.get(&socket).copied()) {
                            Some(to) => self.driver.send_to(socket, to, bytes),
                            None => self.driver.send(socket, bytes),
                        }
                    }
                    Action::Dial { socket, url, attempt, .. } => self.look_up(socket, url, attempt),
                    Action::Close(socket) => {
                        self.driver.close(socket);
                        self.targets.remove(&socket);
                        self.resolving
                            .iter_mut()
                            .for_each(|it| _ = it.dial.take_if(|(id, _)| *id == socket));
                    }
                }
            });
            #[cfg(feature = "zenoh")]
            if self.fleet.as_mut().is_some_and(|fleet| fleet.wires.finish_dials(hub, now)) {
                continue;
            }
            if !(self.is_resolving() && self.finish_look_ups(hub, now)) {
                return has_acted;
            }
        }
    }

    /// Tells the hub what the driver has found, and returns whether that was anything.
    #[inline]
    pub fn report_to(&mut self, hub: &mut Hub) -> bool {
        let (mut accepted, mut time) = (Vec::new(), None);
        self.driver.complete(&mut |id, completion| {
            let now = *time.get_or_insert_with(hivesync::uptime_ns);
            #[cfg(feature = "relay")]
            if let Some(relay) = self.relay.as_mut().filter(|_| id & RELAY != 0) {
                return relay.note(id, completion);
            }
            #[cfg(feature = "zenoh")]
            if let Some(fleet) = self.fleet.as_mut().filter(|fleet| id == fleet.doorbell) {
                return fleet.wires.report_to(hub, now);
            }
            match completion {
                Completion::Received(bytes) => hub.received(id, bytes, now),
                Completion::Datagram(from, bytes) => {
                    let remote = (!self.targets.contains_key(&id)).then_some(from);
                    hub.datagram(Wire { socket: id, remote }, bytes, now);
                }
                Completion::Accepted(socket) => accepted.push((socket, now)),
                Completion::Connected => hub.connected(id, now),
                Completion::Failed(cause) => hub.closed(id, cause, now),
            }
        });
        for (socket, now) in accepted {
            // It has TCP_NODELAY from its listener.
            if let Some(from) = socket.peer_addr().ok().and_then(|from| from.as_socket())
                && let Ok(id) = self.add(socket, Role::Stream, 0)
            {
                hub.accepted(id, from, now);
            }
        }
        #[cfg(feature = "relay")]
        if let Some(now) = time {
            self.report_to_relay(&hub.shared.gateway, now);
        }
        time.is_some()
    }
}
