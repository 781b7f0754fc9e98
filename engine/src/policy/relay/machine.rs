//! The relay as a state machine: frames and the time go in, and a transport is told what to send.

use std::collections::HashMap;
use std::net::IpAddr;
use std::time::Duration;

use hivesync_codec::arp::{ROUTE, Status};

use super::admission::check_response;
use super::{ArpFrame, MessageFilter, Rate, Rejection};
use crate::Key;
use crate::limits::MAX_PAYLOAD_BYTES;
use crate::window::Window;

/// A relay's settings. The defaults are those of the protocol.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Rules {
    /// The leading zero bits of the proof of work, up to 32; by default none.
    pub difficulty: u8,
    /// How far a client's clock may be off: 30 s.
    pub window: Duration,
    /// How long a client has to answer the challenge: 5 s.
    pub admission_timeout: Duration,
    /// How long a client may be silent: 120 s.
    pub idle_timeout: Duration,
    /// What each key may send, whatever connections it uses: 120 messages and 1 MiB a minute.
    pub rate: Rate,
    /// How many messages may wait for one client: 256.
    pub queue: usize,
    /// How many bytes may wait for all clients together: 128 MiB. Past that, only clients for which
    /// nothing waits get messages.
    pub total_queue_bytes: usize,
    /// The most connections: 10,000.
    pub max_clients: usize,
    /// The most from one address, where an IPv6 /64 counts as one: 10.
    pub max_per_address: usize,
}

impl Default for Rules {
    fn default() -> Self {
        Self {
            difficulty: 0,
            window: Duration::from_secs(30),
            admission_timeout: Duration::from_secs(5),
            idle_timeout: Duration::from_secs(120),
            rate: Rate::new(120, 1 << 20, Duration::from_secs(60)),
            queue: 256,
            total_queue_bytes: 128 << 20,
            max_clients: 10_000,
            max_per_address: 10,
        }
    }
}

/// A moment on both clocks.
#[derive(Debug, Clone, Copy)]
pub struct Time {
    /// For time-outs and rates: a clock that nobody steps.
    pub steady: Duration,
    /// For admission: seconds since 1970.
    pub unix_seconds: u64,
}

/// What carries a relay's frames. Clients have the numbers that it gave to [`Relay::connect`].
pub trait Transport {
    /// Queues a frame.
    fn send(&mut self, client: u64, frame: &ArpFrame<'_>);
    /// Whether `limit` messages, or as many bytes as it can hold, wait for the client.
    fn is_full(&mut self, client: u64, limit: usize) -> bool;
    /// Ends a connection after what is queued. The relay has forgotten it.
    fn close(&mut self, client: u64);
    /// Takes a message for a key that no client has.
    fn forward(&mut self, _from: Key, _to: Key, _payload: &[u8]) -> Status {
        Status::Offline
    }
    /// Learns that a key can be reached, or no longer.
    fn note_presence(&mut self, _key: Key, _is_there: bool) {}
}

#[derive(Debug)]
enum ClientState {
    Challenged([u8; 32]),
    Admitted(Key),
}

#[derive(Debug)]
struct Client {
    host: u128,
    state: ClientState,
    /// When it was challenged, or once it is admitted, last heard.
    since: Duration,
}

#[derive(Debug, Default)]
struct Host {
    connections: usize,
    attempts: Window,
}

/// Admits clients and passes their messages on. Every ROUTE gets one STATUS, in order.
#[derive(Debug)]
pub struct Relay {
    key: Key,
    rules: Rules,
    message_filter: MessageFilter,
    clients: HashMap<u64, Client>,
    routes: HashMap<Key, u64>,
    hosts: HashMap<u128, Host>,
}

impl Relay {
    /// What an address counts as for the limits. One IPv6 host commonly has a whole /64.
    pub fn host_of(address: IpAddr) -> u128 {
        match address.to_canonical() {
            IpAddr::V4(address) => address.to_bits().into(),
            IpAddr::V6(address) => address.to_bits() | u128::from(u64::MAX),
        }
    }

    /// A relay that shows `key` in its challenges.
    pub fn new(key: Key, rules: Rules) -> Self {
        let message_filter = MessageFilter::default().rate(rules.rate);
        Self {
            key,
            rules,
            message_filter,
            clients: Default::default(),
            routes: Default::default(),
            hosts: Default::default(),
        }
    }

    /// The limit on connection attempts. Well-behaved clients stay far below it, since they back
    /// off and take a REJECTED as final.
    fn attempts(&self) -> Rate {
        Rate::new(
            (self.rules.max_per_address as u64).saturating_mul(10),
            u64::MAX,
            Duration::from_secs(1),
        )
    }

    /// Takes a new connection, and sends it `challenge`, which must be random. A connection that is
    /// over a limit is closed without a REJECTED frame, so that its client tries again.
    pub fn connect(
        &mut self,
        client: u64,
        address: IpAddr,
        challenge: [u8; 32],
        now: Time,
        out: &mut impl Transport,
    ) {
        let attempts = self.attempts();
        let id = Self::host_of(address);
        if self.clients.len() >= self.rules.max_clients {
            return out.close(client);
        }
        let host = self.hosts.entry(id).or_default();
        if !host.attempts.admits(attempts, 0, now.steady) {
            out.send(client, &ArpFrame::Rejected(Rejection::RateLimited));
            return out.close(client);
        }
        if host.connections >= self.rules.max_per_address {
            return out.close(client);
        }
        host.connections += 1;
        self.clients.insert(
            client,
            Client { host: id, state: ClientState::Challenged(challenge), since: now.steady },
        );
        let relay = self.key.as_bytes();
        let difficulty = self.rules.difficulty;
        out.send(client, &ArpFrame::Challenge { challenge: &challenge, relay, difficulty });
    }

    /// Counts something other than a frame, such as a WebSocket ping, as a sign of life. This is
    /// ignored for a connection whose key has lost its route, so that it times out and its client
    /// reconnects.
    pub fn touch(&mut self, client: u64, now: Time) {
        if let Some(Client { state: ClientState::Admitted(key), since, .. }) =
            self.clients.get_mut(&client)
            && self.routes.contains_key(key)
        {
            *since = now.steady;
        }
    }

    /// Takes a client's frame. One that is too long may be cut anywhere past the limit.
    pub fn receive(&mut self, client: u64, frame: &[u8], now: Time, out: &mut impl Transport) {
        self.touch(client, now);
        let from = match self.clients.get(&client).map(|it| &it.state) {
            Some(&ClientState::Admitted(key)) => key,
            Some(&ClientState::Challenged(challenge)) => {
                return self.admit(client, &challenge, frame, now, out);
            }
            None => return,
        };
        let route = frame.strip_prefix(&[ROUTE]).and_then(<[u8]>::split_first_chunk);
        match (route, ArpFrame::parse(frame)) {
            (Some((to, payload)), _) => {
                let status = match payload.len() {
                    len if len > MAX_PAYLOAD_BYTES => Status::Oversize,
                    len if !self.message_filter.passes(from, len, now.steady) => {
                        Status::RateLimited
                    }
                    _ if self.routes.contains_key(&Key::from_bytes(*to)) => {
                        self.deliver(from, Key::from_bytes(*to), payload, out)
                    }
                    _ => out.forward(from, Key::from_bytes(*to), payload),
                };
                out.send(client, &ArpFrame::Status { to, status });
            }
            (_, Ok(ArpFrame::Ping(payload))) => out.send(client, &ArpFrame::Pong(payload)),
            (_, Ok(ArpFrame::Pong(_))) => {}
            _ => self.close(client, None, out),
        }
    }

    fn admit(
        &mut self,
        client: u64,
        challenge: &[u8; 32],
        response: &[u8],
        now: Time,
        out: &mut impl Transport,
    ) {
        let is_timely = |timestamp: u64| {
            timestamp.abs_diff(now.unix_seconds) <= self.rules.window.as_secs()
                && now.steady - self.clients[&client].since < self.rules.admission_timeout
        };
        match check_response(response, challenge, self.rules.difficulty, is_timely) {
            Ok(key) => {
                self.clients.entry(client).and_modify(|it| {
                    it.state = ClientState::Admitted(key);
                    it.since = now.steady;
                });
                out.send(client, &ArpFrame::Admitted);
                // An older connection of the key stays open, and gets no more messages.
                if self.routes.insert(key, client).is_none() {
                    out.note_presence(key, true);
                }
            }
            Err(reason) => self.close(client, Some(reason), out),
        }
    }

    /// Gives a message to the client that has the key `to`. No rate applies.
    pub fn deliver(
        &mut self,
        from: Key,
        to: Key,
        payload: &[u8],
        out: &mut impl Transport,
    ) -> Status {
        match self.routes.get(&to) {
            _ if payload.len() > MAX_PAYLOAD_BYTES => Status::Oversize,
            Some(&client) if out.is_full(client, self.rules.queue) => Status::RateLimited,
            Some(&client) => {
                out.send(client, &ArpFrame::Deliver { from: from.as_bytes(), payload });
                Status::Delivered
            }
            None => Status::Offline,
        }
    }

    fn close(&mut self, client: u64, reason: Option<Rejection>, out: &mut impl Transport) {
        if let Some(reason) = reason {
            out.send(client, &ArpFrame::Rejected(reason));
        }
        self.disconnect(client, out);
        out.close(client);
    }

    /// Forgets a connection that has ended.
    pub fn disconnect(&mut self, client: u64, out: &mut impl Transport) {
        let Some(Client { host, state, .. }) = self.clients.remove(&client) else { return };
        self.hosts.entry(host).and_modify(|host| host.connections -= 1);
        if let ClientState::Admitted(key) = state
            && self.routes.get(&key) == Some(&client)
        {
            self.routes.remove(&key);
            out.note_presence(key, false);
        }
    }

    /// Ends the connections whose time has run out. Call it a few times a second.
    pub fn expire(&mut self, now: Time, out: &mut impl Transport) {
        let overdue = self.clients.iter().filter_map(|(&client, it)| {
            match (&it.state, now.steady - it.since) {
                (ClientState::Challenged(_), time) if time >= self.rules.admission_timeout => {
                    Some((client, Some(Rejection::TimestampExpired)))
                }
                (ClientState::Admitted(_), time) if time >= self.rules.idle_timeout => {
                    Some((client, None))
                }
                _ => None,
            }
        });
        overdue
            .collect::<Vec<_>>()
            .into_iter()
            .for_each(|(client, reason)| self.close(client, reason, out));
        let attempts = self.attempts();
        self.hosts
            .retain(|_, host| !host.attempts.slide(attempts, now.steady) || host.connections > 0);
    }
}
