//! All of a bridge's carriers and its relay, between the hub and the driver.

use super::listeners::{Bound, Listener};
use super::tcp::Tcp;
use super::udp::Udp;
use super::{Owner, PacketCarrier, SocketUser, Sockets};
use crate::driver::Driver;
use crate::hub::Hub;
use crate::listen::{AddressState, when_port_is_free};
use crate::transport::Action;
use crate::{Carrier, Config, Event, Peer, Result, SECOND, Url};

/// How often a listener that has no port tries again.
const REBIND_INTERVAL: u64 = SECOND;

/// Everything that can own a socket.
struct Users {
    carriers: Vec<Box<dyn PacketCarrier>>,
    relay: Option<Box<dyn SocketUser>>,
}

impl Users {
    #[inline]
    fn carrier(&mut self, kind: Carrier) -> Option<&mut Box<dyn PacketCarrier>> {
        self.carriers.iter_mut().find(|carrier| carrier.kind() == kind)
    }

    #[inline]
    fn get(&mut self, owner: Owner) -> Option<&mut dyn SocketUser> {
        match owner {
            Owner::Carrier(kind) => Some(self.carrier(kind)?.as_mut()),
            Owner::Relay => Some(self.relay.as_mut()?.as_mut()),
        }
    }

    #[inline]
    fn for_each(&mut self, mut each: impl FnMut(&mut dyn SocketUser)) {
        for carrier in &mut self.carriers {
            each(carrier.as_mut());
        }
        if let Some(relay) = &mut self.relay {
            each(relay.as_mut());
        }
    }
}

pub(crate) struct Carriers {
    pub sockets: Sockets,
    users: Users,
    /// Where it listens for links.
    pub addresses: Vec<Url>,
    /// Where it listens for the relay's clients.
    pub relay_address: Option<Url>,
    /// The listeners that have no port yet, and when to try them again.
    unbound: Vec<Listener>,
    rebind_at: u64,
}

impl Carriers {
    /// Starts every carrier that `config` needs, and begins to listen.
    pub fn start(
        config: &Config,
        driver: Box<dyn Driver>,
        relay: Option<(Box<dyn SocketUser>, Url)>,
        hub: &mut Hub,
    ) -> Result<Self> {
        let mut listeners = Listener::for_links(&config.listen)?;
        let (relay, relay_url) = relay.unzip();
        if let Some(url) = relay_url {
            listeners.push(Listener::at(&url, Owner::Relay)?);
        }
        let mut set = Self {
            sockets: Sockets::new(driver),
            users: Users { carriers: vec![Box::<Tcp>::default(), Box::<Udp>::default()], relay },
            addresses: Vec::new(),
            relay_address: None,
            unbound: Vec::new(),
            rebind_at: 0,
        };
        for listener in listeners {
            set.listen(listener, config.retries_listening, hub)?;
        }
        #[cfg(feature = "zenoh")]
        if let Some(zenoh) = config.zenoh.clone() {
            let zenoh = super::zenoh::ZenohCarrier::start(zenoh, hub.key(), &mut set.sockets)?;
            set.users.carriers.push(Box::new(zenoh));
        }
        #[cfg(feature = "quic")]
        {
            let (quic, addresses) = super::quic::QuicCarrier::start(config, &mut set.sockets, hub)?;
            set.users.carriers.push(Box::new(quic));
            set.addresses.extend(addresses);
        }
        set.set_peers(&config.peers);
        Ok(set)
    }

    /// The carriers that it can dial an address with.
    #[cfg(feature = "discovery")]
    pub fn dialling_by_address(&self) -> Vec<Carrier> {
        let kinds = self.users.carriers.iter().map(|carrier| carrier.kind());
        kinds.filter(|&kind| kind != Carrier::Zenoh).collect()
    }

    pub fn set_peers(&mut self, peers: &[Peer]) {
        for carrier in &mut self.users.carriers {
            carrier.set_peers(peers);
        }
    }

    fn listen(&mut self, listener: Listener, retries: bool, hub: &mut Hub) -> Result<()> {
        match when_port_is_free(|| listener.open(&mut self.sockets)) {
            Ok(bound) => self.on_bound(listener, bound, hub),
            Err(cause) if retries => {
                let reason = listener.failure(cause).to_string();
                hub.push_event(Event::NotListening { address: listener.url.clone(), reason });
                self.unbound.push(listener);
                Ok(())
            }
            Err(cause) => Err(listener.failure(cause)),
        }
    }

    #[cold]
    fn retry_listening(&mut self, hub: &mut Hub, now: u64) {
        self.rebind_at = now + REBIND_INTERVAL;
        for listener in std::mem::take(&mut self.unbound) {
            let Ok(bound) = listener.open(&mut self.sockets) else {
                self.unbound.push(listener);
                continue;
            };
            let address = bound.address.clone();
            let event = match self.on_bound(listener, bound, hub) {
                Ok(()) => Event::Listening { address },
                Err(error) => Event::NotListening { address, reason: error.to_string() },
            };
            hub.push_event(event);
        }
    }

    fn on_bound(&mut self, listener: Listener, bound: Bound, hub: &mut Hub) -> Result<()> {
        if bound.state == AddressState::Awaited {
            hub.push_event(Event::AddressAwaited { address: listener.url });
        }
        if let Some(user) = self.users.get(listener.owner) {
            user.on_listening(&bound.address, hub)?;
        }
        match listener.owner {
            Owner::Carrier(_) => self.addresses.push(bound.address),
            Owner::Relay => self.relay_address = Some(bound.address),
        }
        Ok(())
    }

    #[inline]
    fn poll(&mut self, hub: &mut Hub, now: u64) -> bool {
        let mut has_told = false;
        self.users.for_each(|user| has_told |= user.poll(&mut self.sockets, hub, now));
        has_told
    }

    /// When there is work even if no socket has news.
    #[inline]
    pub fn poll_at(&self, now: u64) -> u64 {
        self.users.carriers.iter().map(|carrier| carrier.poll_at(now)).min().unwrap_or(u64::MAX)
    }

    /// Carries out the hub's actions, and returns whether there were any.
    #[inline]
    pub fn act_for(&mut self, hub: &mut Hub, now: u64) -> bool {
        if !self.unbound.is_empty() && now >= self.rebind_at {
            self.retry_listening(hub, now);
        }
        let mut has_acted = false;
        loop {
            hub.take_actions(|action| {
                has_acted = true;
                let Some(carrier) = self.users.carrier(action.path().carrier) else { return };
                match action {
                    Action::Send(path, bytes) => carrier.send(path, bytes, &mut self.sockets),
                    Action::Dial { path, key, url, attempt } => {
                        carrier.dial(path, key, url, attempt)
                    }
                    Action::SendUnfragmented(path, bytes) => {
                        carrier.send_unfragmented(path, bytes, &mut self.sockets)
                    }
                    Action::Redirect(path, to) => carrier.redirect(path, to),
                    Action::Close(path) => carrier.close(path, &mut self.sockets),
                }
            });
            if has_acted {
                self.sockets.driver.flush_if_lone();
            }
            if !self.poll(hub, now) {
                return has_acted;
            }
        }
    }

    /// Passes on what the driver has found, and returns whether that was anything.
    #[inline]
    pub fn report_to(&mut self, hub: &mut Hub) -> bool {
        let mut time = None;
        self.sockets.complete(|owner, socket, completion| {
            let now = *time.get_or_insert_with(hivesync::uptime_ns);
            if let Some(user) = self.users.get(owner) {
                user.on_completion(socket, completion, hub, now);
            }
        });
        if let Some(now) = time {
            self.poll(hub, now);
        }
        time.is_some()
    }

    /// Sends the hub's last actions, and says goodbye to the relay's clients.
    pub fn stop(&mut self, hub: &mut Hub, now: u64) {
        self.act_for(hub, now);
        self.users.for_each(|user| user.stop(&mut self.sockets, hub));
        // The peers' time-outs cover whatever cannot be sent.
        let _ = self.sockets.driver.exchange(None);
    }
}
