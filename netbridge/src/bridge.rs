//! The event loop, which runs on its owner's thread.

use std::fmt;
use std::time::{Duration, SystemTime};

use hivesync::bridge_support::{Phase, Waker, is_ready, listen};
use hivesync::policy::tokens::Token;
use hivesync::{Source, WaitMode, uptime_ns};

use crate::carrier::{Carriers, SocketUser};
use crate::driver::{self, Sleep};
use crate::hub::Hub;
use crate::replication::Clocks;
use crate::{Backend, Config, Event, MILLISECOND, Peer, Result, Url};

/// How long [`WaitMode::SpinThenSleep`] polls after the last traffic.
const SPIN: u64 = 50_000;
/// How often it looks whether the callers' sources have lost their writers, and reads the date.
const AUDIT_INTERVAL: u64 = 50 * MILLISECOND;

/// Links a hive to its peers. It has no thread, and works only during [`Bridge::wait`] or
/// [`Bridge::poll`]. If neither is called for the link time-out, its peers drop their links.
///
/// It must stay on the thread that started it. Dropping it closes its links cleanly.
pub struct Bridge {
    /// None only while dropping.
    carriers: Option<Carriers>,
    /// None only while dropping.
    #[cfg(feature = "discovery")]
    finder: Option<crate::discovery::Finder>,
    hub: Hub,
    backend: Backend,
    wait_mode: WaitMode,
    active_at: u64,
    audit_at: u64,
    /// Where the next look at the caller's sources starts, so that a busy one starves no other.
    turn: usize,
}

impl fmt::Debug for Bridge {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "Bridge({:?} on {})", self.hub, self.backend)
    }
}

fn read_clocks(now: u64) -> Clocks {
    Clocks {
        wall: SystemTime::now(),
        now,
        hive_lag: 0,
        suspended: hivesync::bridge_support::suspended_ns(hivesync::now_ns()),
    }
}

/// The relay that `config` asks for, and where that is to listen.
#[cfg(feature = "relay")]
fn relay_of(config: &Config) -> Option<(Box<dyn SocketUser>, Url)> {
    let relay = config.relay.as_ref()?;
    Some((Box::new(crate::arp::RelaySockets::new(relay.clone())), relay.url.clone()))
}

#[cfg(not(feature = "relay"))]
fn relay_of(_: &Config) -> Option<(Box<dyn SocketUser>, Url)> {
    None
}

impl Bridge {
    /// Joins the hive and begins to listen.
    pub fn start(config: Config) -> Result<Self> {
        let seed = getrandom::u64().map_err(std::io::Error::other)?;
        let mut hub = Hub::new(&config, seed, read_clocks(uptime_ns()))?;
        let (driver, backend, reason) = driver::open(config.backend, hub.waker())?;
        if let Some(reason) = reason {
            hub.push_event(Event::Fallback { backend, reason });
        }
        let carriers = Carriers::start(&config, driver, relay_of(&config), &mut hub)?;
        Ok(Self {
            #[cfg(feature = "discovery")]
            finder: Some(crate::discovery::Finder::new(&config, carriers.dialling_by_address())),
            carriers: Some(carriers),
            hub,
            backend,
            wait_mode: config.wait_mode,
            active_at: 0,
            audit_at: 0,
            turn: 0,
        })
    }

    /// Where it listens, with the ports that it was given in place of 0.
    pub fn addresses(&self) -> &[Url] {
        self.carriers.as_ref().map_or(&[], |carriers| &carriers.addresses)
    }

    /// Where its ARP relay listens, if it has one.
    pub fn relay_address(&self) -> Option<&Url> {
        self.carriers.as_ref()?.relay_address.as_ref()
    }

    /// The key that its peers know it by.
    pub fn key(&self) -> hivesync::Key {
        self.hub.key()
    }

    /// The back end in use.
    pub fn backend(&self) -> Backend {
        self.backend
    }

    /// Whether the link to the peer of this name is up.
    pub fn is_up(&self, peer: &str) -> bool {
        self.hub.is_up(peer)
    }

    /// The oldest unread event. The last 1,024 are kept.
    pub fn next_event(&mut self) -> Option<Event> {
        self.hub.next_event()
    }

    /// Replaces the peers. New rate caps apply to running links. A link is reconnected if its
    /// peer's key, address or export patterns have changed.
    pub fn set_peers(&mut self, peers: impl IntoIterator<Item = Peer>) -> Result<()> {
        self.hub.bridge_node().check()?;
        let peers: Vec<_> = peers.into_iter().collect();
        self.hub.set_peers(peers.clone())?;
        if let Some(carriers) = &mut self.carriers {
            carriers.set_peers(&peers);
        }
        #[cfg(feature = "discovery")]
        if let Some(finder) = &mut self.finder {
            finder.set_peers(&peers);
        }
        Ok(())
    }

    /// Over Zenoh, links open on demand and close when idle. This keeps the links open to every
    /// peer that the node named `node` is exported to, so that those peers can find it by its
    /// capability, as they find an event store. A later call replaces the node.
    pub fn keep_links_for(&mut self, node: &str) {
        self.hub.keep_links_for(node);
    }

    /// Replaces its [token](Config::token). A link that is up keeps the old one until that expires.
    pub fn set_token(&mut self, token: Option<Token>) -> Result<()> {
        self.hub.set_token(token)
    }

    /// The peers whose link is up, and to whom the node of this name is exported.
    pub fn peers_reaching(&self, node: &str) -> Vec<String> {
        self.hub.peers_reaching(node)
    }

    /// Sends and receives what is ready, without waiting.
    #[inline]
    pub fn poll(&mut self) -> Result<()> {
        self.wait(&mut [], Duration::ZERO).map(drop)
    }

    /// Works until one of `sources` has something to read, and returns its index, or None after
    /// `timeout`. One sleep covers them, the sockets, and all that the bridge forwards.
    #[inline]
    pub fn wait(
        &mut self,
        sources: &mut [&mut dyn Source],
        timeout: Duration,
    ) -> Result<Option<usize>> {
        if !sources.iter().all(|source| self.hub.bridge_node().hosts(*source)) {
            return Err(
                hivesync::Error::Misuse("a bridge waits only on sources of its own hive").into()
            );
        }
        let mut now = uptime_ns();
        let end = now.saturating_add(timeout.as_nanos().try_into().unwrap_or(u64::MAX));
        loop {
            let sleeps = match self.wait_mode {
                WaitMode::Spin => false,
                WaitMode::SpinThenSleep => now - self.active_at >= SPIN,
                _ => true,
            };
            let ready = self.step(sources, now, (sleeps && now < end).then_some(end))?;
            if ready.is_some() || now >= end {
                return Ok(ready);
            }
            now = uptime_ns();
        }
    }

    /// One turn. If there is nothing more to do, it sleeps, at most until `limit`.
    #[inline]
    fn step(
        &mut self,
        sources: &mut [&mut dyn Source],
        now: u64,
        limit: Option<u64>,
    ) -> Result<Option<usize>> {
        let Self { carriers: Some(carriers), hub, turn, .. } = self else { return Ok(None) };
        hub.bridge_node().check()?;
        #[cfg(feature = "discovery")]
        if now >= self.audit_at
            && let Some(finder) = &mut self.finder
        {
            finder.poll(&carriers.addresses, hub, now);
        }
        let ticket = limit.map(|_| hub.waker().signal().arm(carriers.sockets.driver.wake()));
        let due_at = hub.turn(now, ticket)?;
        let mut is_active = carriers.act_for(hub, now);
        let due_at = due_at.min(carriers.poll_at(now));
        let phase = if now >= self.audit_at { Phase::Audit } else { Phase::Poll };
        if phase == Phase::Audit {
            self.audit_at = now + AUDIT_INTERVAL;
            hub.set_clocks(read_clocks(now));
        }
        let waker = &*hub.waker();
        let armed = ticket.map(|_| waker);
        let ready = look(sources, turn, armed, phase);
        let sleep = ticket.zip(limit).filter(|_| ready.is_none() && due_at > now);
        carriers.sockets.driver.exchange(sleep.map(|(ticket, limit)| Sleep {
            now,
            until: due_at.min(limit),
            futex: waker.signal().futex(ticket),
        }))?;
        // Otherwise this thread's own writes to the hive would make system calls to wake it.
        if let Some(waker) = armed {
            waker.signal().disarm();
        }
        is_active |= carriers.report_to(hub);
        if is_active {
            self.active_at = now;
        }
        Ok(ready.or_else(|| look(sources, turn, None, Phase::Poll)))
    }
}

#[inline]
fn look(
    sources: &mut [&mut dyn Source],
    turn: &mut usize,
    waker: Option<&Waker>,
    phase: Phase,
) -> Option<usize> {
    let first = if *turn < sources.len() { *turn } else { 0 };
    let ready = (first..sources.len()).chain(0..first).find(|&index| {
        if let Some(waker) = waker {
            listen(sources[index], waker);
        }
        is_ready(sources[index], phase)
    });
    ready.inspect(|ready| *turn = ready + 1)
}

impl Drop for Bridge {
    fn drop(&mut self) {
        let Some(mut carriers) = self.carriers.take() else { return };
        // A forked child must not end its parent's links.
        if !self.hub.bridge_node().is_ours() {
            #[cfg(feature = "discovery")]
            std::mem::forget(self.finder.take());
            return std::mem::forget(carriers);
        }
        let now = uptime_ns();
        let _ = self.hub.turn(now, None);
        self.hub.stop();
        carriers.stop(&mut self.hub, now);
    }
}
