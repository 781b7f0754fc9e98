//! The event loop, which runs on its owner's thread.

use std::fmt;
use std::time::Duration;

use hivesync::gateway::{Bell, Phase, is_ready, listen};
use hivesync::policy::tokens::Token;
use hivesync::{Source, WaitMode, uptime_ns};

use crate::driver::{self, Sleep};
use crate::hub::Hub;
use crate::sockets::Sockets;
use crate::{Backend, Config, Event, MILLISECOND, Peer, Result, Url};

/// How long [`WaitMode::SpinThenSleep`] polls after the last traffic.
const SPIN: u64 = 50_000;
const LOOK_UP_POLL: u64 = 2 * MILLISECOND;
const SOURCE_AUDIT: u64 = 50 * MILLISECOND;

/// Links a hive to its peers. It has no thread: it works while it is in [`Bridge::wait`] or
/// [`Bridge::poll`], and its peers give it up after their time-out without either.
///
/// It stays on the thread that started it. Dropping it closes its links in good order.
pub struct Bridge {
    /// None only while dropping.
    sockets: Option<Sockets>,
    bell: Bell,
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

impl Bridge {
    /// Joins the hive and begins to listen.
    pub fn start(config: Config) -> Result<Self> {
        let seed = hivesync::SecretKey::generate()?.public().as_bytes().first_chunk().copied();
        let mut hub = Hub::new(&config, u64::from_le_bytes(seed.unwrap_or_default()))?;
        let mut bell = hub.shared.gateway.bell()?;
        let (driver, backend, reason) = driver::open(config.backend, &mut bell)?;
        if let Some(reason) = reason {
            hub.shared.events.push(Event::Fallback { backend, reason });
        }
        let mut sockets = Sockets::new(driver);
        sockets.listen(&config, &mut hub)?;
        #[cfg(feature = "zenoh")]
        if let Some(zenoh) = config.zenoh {
            sockets.join_fleet(zenoh, config.key.public())?.look_for(&config.peers);
        }
        let (sockets, wait_mode) = (Some(sockets), config.wait_mode);
        Ok(Self { sockets, bell, hub, backend, wait_mode, active_at: 0, audit_at: 0, turn: 0 })
    }

    /// Where it listens, with the ports that it was given in place of 0.
    pub fn addresses(&self) -> &[Url] {
        self.sockets.as_ref().map_or(&[], |sockets| &sockets.addresses)
    }

    /// Where its ARP relay listens, if it has one.
    #[cfg(feature = "relay")]
    pub fn relay_address(&self) -> Option<&Url> {
        Some(&self.sockets.as_ref()?.relay.as_ref()?.doorway.address)
    }

    /// The key that its peers know it by.
    pub fn key(&self) -> hivesync::Key {
        self.hub.key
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

    /// Replaces the peers. New rate caps apply to links as they run. A link whose peer has another
    /// key, address or export pattern is made anew.
    pub fn set_peers(&mut self, peers: impl IntoIterator<Item = Peer>) -> Result<()> {
        self.hub.shared.gateway.check()?;
        let peers: Vec<_> = peers.into_iter().collect();
        self.hub.set_peers(peers.clone())?;
        #[cfg(feature = "zenoh")]
        if let Some(fleet) = self.sockets.as_mut().and_then(|it| it.fleet.as_mut()) {
            fleet.wires.look_for(&peers);
        }
        Ok(())
    }

    /// Keeps links that open on demand open to every peer that this node is exported to. It is for a node that
    /// others find by its capability, such as an event store. It replaces any earlier node.
    #[doc(hidden)]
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
        if !sources.iter().all(|source| self.hub.shared.gateway.hosts(*source)) {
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
        let Self { sockets: Some(sockets), bell, hub, turn, .. } = self else { return Ok(None) };
        hub.shared.gateway.check()?;
        let ticket = limit.map(|_| bell.signal().arm(sockets.driver.wake()));
        let armed = ticket.map(|_| &*bell);
        let mut due_at = hub.turn(now, armed)?;
        let mut is_active = sockets.act_for(hub, now);
        if sockets.is_resolving() {
            due_at = due_at.min(now + LOOK_UP_POLL);
        }
        let phase = if now >= self.audit_at { Phase::Audit } else { Phase::Poll };
        if phase == Phase::Audit {
            self.audit_at = now + SOURCE_AUDIT;
        }
        let ready = look(sources, turn, armed, phase);
        let sleep = ticket.zip(limit).filter(|_| ready.is_none() && due_at > now);
        sockets.driver.exchange(sleep.map(|(ticket, limit)| Sleep {
            now,
            until: due_at.min(limit),
            futex: bell.signal().futex(ticket),
        }))?;
        // Or what this thread now writes to the hive would make a system call to wake it.
        armed.into_iter().for_each(|bell| bell.signal().disarm());
        is_active |= sockets.report_to(hub);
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
    bell: Option<&Bell>,
    phase: Phase,
) -> Option<usize> {
    let first = if *turn < sources.len() { *turn } else { 0 };
    let ready = (first..sources.len()).chain(0..first).find(|&index| {
        bell.into_iter().for_each(|bell| listen(sources[index], bell));
        is_ready(sources[index], phase)
    });
    ready.inspect(|ready| *turn = ready + 1)
}

impl Drop for Bridge {
    fn drop(&mut self) {
        let Some(mut sockets) = self.sockets.take() else { return };
        // A forked child must not end its parent's links.
        if !self.hub.shared.gateway.is_ours() {
            return std::mem::forget(sockets);
        }
        let now = uptime_ns();
        let _ = self.hub.turn(now, None);
        self.hub.stop();
        sockets.act_for(&mut self.hub, now);
        #[cfg(feature = "relay")]
        if let Some(relay) = &mut sockets.relay {
            relay.doorway.stop((&mut *sockets.driver, &self.hub.shared.gateway));
        }
        let _ = sockets.driver.exchange(None);
    }
}
