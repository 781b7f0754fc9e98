//! The other stores in reach: introducing this one to them, announcing its head, and catching up
//! with each.

use std::collections::{BTreeMap, HashSet};
use std::time::Duration;

use hivesync_shm::clock::saturating_ns;
use serde_bytes::{ByteBuf, Bytes};

use super::super::STORE;
use super::super::calls::{EventKey, from_store};
use super::catch_up::{CatchUp, Claims, Hello, Local};
use super::ingest::{Ingest, Submitter};
use super::token_check::TokenCheck;
use super::uploads::busy;
use crate::name::split_peer;
use crate::policy::hello::PERIOD;
use crate::policy::hello::announcer::Announcer;
use crate::policy::presence::Notice;
use crate::policy::requests::{Call, CallId, Exchange, Request};
use crate::policy::tokens::Grant;
use crate::{Error, Fault, Key, Result, stf};

pub(super) const MEET: &str = "events/meet";
pub(super) const HELLO: &str = "events/hello";
pub(super) const PASS: &str = "events/pass";

/// The least time between two hellos to one store.
const DELAY: Duration = Duration::from_millis(5);
/// Long enough for a reply over the slowest link. A link that breaks fails the call sooner.
const CALL_TIMEOUT: Duration = Duration::from_secs(120);
const RETRY_NS: u64 = 250_000_000;

/// What two stores send each other when they meet: a number chosen at random at the start, and a
/// token.
type Introduction = (u64, ByteBuf);

#[derive(Debug, Default)]
struct Neighbour {
    /// The other store's key and number, once it has shown the required token.
    met: Option<(Key, u64)>,
    /// The introduction is repeated after this time, since a token may expire.
    met_until: u64,
    /// This store's call to meet, and whom that has gone to.
    meeting: Option<(CallId, Key)>,
    meet_at: u64,
    catch_up: CatchUp,
    call: Option<CallId>,
    call_at: u64,
    /// Since when the store has been reachable but excluded. It is `u64::MAX` once that has been
    /// reported.
    left_out_at: Option<u64>,
    /// The last problem that was reported for it, so that each retry does not report it again.
    last_problem: String,
}

#[derive(Debug, Default)]
pub(super) struct Neighbours {
    by_name: BTreeMap<String, Neighbour>,
    announcer: Announcer<Hello>,
    claims: Claims,
    /// None for all.
    peers: Option<Vec<String>>,
    own: Introduction,
    pub problems: Vec<String>,
}

fn may_sync(peers: Option<&[String]>, node: &str) -> bool {
    split_peer(node).zip(peers).is_none_or(|((peer, _), peers)| peers.iter().any(|it| it == peer))
}

impl Neighbours {
    pub fn new(run: u64) -> Self {
        Self { own: (run, ByteBuf::new()), ..Self::default() }
    }

    pub fn configure(&mut self, peers: Option<Vec<String>>, token: &[u8]) {
        let is_new = self.own.1 != token;
        self.peers = peers;
        self.own.1 = token.to_vec().into();
        for name in self.by_name.keys().cloned().collect::<Vec<_>>() {
            if !may_sync(self.peers.as_deref(), &name) {
                self.part(&name);
            } else if let Some(it) =
                self.by_name.get_mut(&name).filter(|it| is_new || it.met.is_none())
            {
                it.meet_at = 0;
            }
        }
    }

    pub fn notice(&mut self, notice: Notice) {
        match notice {
            Notice::Joined(store) if store.can(STORE) => {
                self.by_name.entry(store.name).or_default().meet_at = 0
            }
            Notice::Left(store) => {
                self.part(&store.name);
                self.by_name.remove(&store.name);
            }
            _ => {}
        }
    }

    fn part(&mut self, name: &str) {
        self.announcer.subscribers.remove(name);
        if let Some(it) = self.by_name.get_mut(name) {
            it.catch_up.start_over(&mut self.claims);
            it.met = None;
            it.call = None;
            it.catch_up.heard = None;
        }
    }

    fn admit(
        &mut self,
        name: &str,
        key: Key,
        introduction: &[u8],
        token_check: &mut TokenCheck,
        now: u64,
    ) -> Result<()> {
        if !may_sync(self.peers.as_deref(), name) {
            return Err(busy("does not sync with that peer"));
        }
        let (run, token): (u64, &Bytes) = stf::from_bytes(introduction)?;
        let checked =
            token_check.check(name, key, token, [Grant::of("events", "*", "sync")].into_iter());
        if checked.is_err() || self.by_name.get(name).is_some_and(|it| it.met != Some((key, run))) {
            self.part(name);
        }
        checked?;
        // It may have called before presence has told of it.
        let it = self.by_name.entry(name.into()).or_default();
        it.met = Some((key, run));
        it.met_until = now + saturating_ns(CALL_TIMEOUT);
        self.announcer.subscribe(name, DELAY, true);
        Ok(())
    }

    /// Answers another store's wish to meet.
    pub fn meet(
        &mut self,
        request: &Request,
        token_check: &mut TokenCheck,
        now: u64,
    ) -> Result<Vec<u8>> {
        self.admit(request.sender_name(), request.sender(), request.arguments(), token_check, now)?;
        Ok(stf::to_bytes(&self.own)?)
    }

    /// Fails unless the sender is a store that has been met.
    pub fn check(&self, request: &Request) -> Result<()> {
        let met = self.by_name.get(request.sender_name()).and_then(|it| it.met);
        met.filter(|(key, _)| *key == request.sender())
            .map(drop)
            .ok_or_else(|| busy("has not met the caller"))
    }

    pub fn receive(&mut self, request: &Request) -> Result<()> {
        self.check(request)?;
        let heard = Some(stf::from_bytes(request.arguments())?);
        self.by_name.entry(request.sender_name().into()).and_modify(|it| it.catch_up.heard = heard);
        Ok(())
    }

    /// The stores of other hives that have been met.
    pub fn far(&self) -> impl Iterator<Item = &str> {
        self.by_name
            .iter()
            .filter(|(name, it)| it.met.is_some() && name.contains(':'))
            .map(|(name, _)| name.as_str())
    }

    pub fn answered(
        &mut self,
        call: CallId,
        reply: Result<Vec<u8>>,
        token_check: &mut TokenCheck,
        ingest: &mut Ingest,
        now: u64,
    ) {
        let is_its =
            |it: &Neighbour| [it.call, it.meeting.map(|(call, _)| call)].contains(&Some(call));
        let Some((name, it)) = self.by_name.iter_mut().find(|(_, it)| is_its(it)) else { return };
        let name = name.clone();
        if let Some((_, key)) = it.meeting.take_if(|(meeting, _)| *meeting == call) {
            let met = reply.and_then(|reply| self.admit(&name, key, &reply, token_check, now));
            if let Some(it) = self.by_name.get_mut(&name) {
                let is_passing = met.as_ref().is_err_and(|error| error.reason().is_none());
                it.meet_at = now + if is_passing { 4 * RETRY_NS } else { saturating_ns(PERIOD) };
            }
            return self.note(&name, met);
        }
        it.call = None;
        match reply.and_then(|reply| it.catch_up.answered(&reply, &mut self.claims)) {
            Ok(events) => events.into_iter().for_each(|(event_key, event)| {
                ingest.add(Submitter::Neighbour { name: name.clone(), event_key }, event)
            }),
            Err(error) => self.fail(&name, error, now),
        }
    }

    fn fail(&mut self, name: &str, error: Error, now: u64) {
        if let Some(it) = self.by_name.get_mut(name) {
            it.catch_up.start_over(&mut self.claims);
            let pause = if is_routine(&error) { RETRY_NS } else { saturating_ns(PERIOD) };
            it.call = None;
            it.call_at = now + pause;
            it.meet_at = it.meet_at.min(now + RETRY_NS);
        }
        self.note(name, Err(error));
    }

    fn note(&mut self, name: &str, outcome: Result<()>) {
        let (Some(it), Err(error)) = (self.by_name.get_mut(name), outcome) else { return };
        let is_routine = is_routine(&error);
        let last_problem = format!("cannot sync with {name}: {}", from_store(name, error));
        // Ignore the digits, which change between tries, as in how long ago a token expired.
        let without_digits: String = last_problem.chars().filter(|c| !c.is_ascii_digit()).collect();
        if !is_routine && std::mem::replace(&mut it.last_problem, without_digits) != it.last_problem
        {
            self.problems.push(last_problem);
        }
    }

    /// An event from another store has been written, or refused.
    pub fn settle(&mut self, name: &str, event_key: &EventKey, refusal: Option<Fault>, now: u64) {
        self.claims.0.remove(event_key);
        match refusal.map(|fault| (from_store(name, fault.clone().into()).reason(), fault)) {
            // Asking again would bring the same bytes.
            Some((Some(crate::Reason::Invalid), fault)) => {
                self.note(name, Err(crate::Reason::Invalid.because(fault.message)))
            }
            Some((_, fault)) => self.fail(name, crate::Reason::Storage.because(fault.message), now),
            None => {}
        }
    }

    /// Makes the calls that are due, and returns when a hello next is.
    pub fn run_timers(
        &mut self,
        hello: Hello,
        local: &mut impl Local,
        has_room: bool,
        exchange: &mut Exchange,
        now: u64,
    ) -> Result<Duration> {
        let mut failures = Vec::new();
        let mut lapsed = Vec::new();
        for (name, it) in
            self.by_name.iter_mut().filter(|(name, _)| may_sync(self.peers.as_deref(), name))
        {
            if it.meeting.is_none() && now >= it.meet_at {
                it.meet_at = now + RETRY_NS;
                let call =
                    exchange.start(Call::new(name, MEET, &stf::to_bytes(&self.own)?), CALL_TIMEOUT);
                it.meeting = call.ok().zip(exchange.key_of(name));
            }
            if it.met.is_some() && now >= it.met_until {
                lapsed.push(name.clone());
            } else if it.met.is_some() && it.call.is_none() && has_room && now >= it.call_at {
                let started = it.catch_up.next(local, &mut self.claims, now).and_then(|call| {
                    call.map(|(method, arguments)| {
                        exchange.start(Call::new(name, method, &arguments), CALL_TIMEOUT)
                    })
                    .transpose()
                });
                match started {
                    Ok(call) => it.call = call,
                    Err(error) => failures.push((name.clone(), error)),
                }
            }
        }
        lapsed.iter().for_each(|name| self.part(name));
        failures.into_iter().for_each(|(name, error)| self.fail(&name, error, now));
        let now = Duration::from_nanos(now);
        if self.announcer.due_at(hello) <= now {
            let arguments = stf::to_bytes(&hello)?;
            self.announcer.announce(hello, now, |name| {
                exchange.tell(Call::new(name, HELLO, &arguments)).is_ok()
            });
        }
        Ok(self.announcer.due_at(hello))
    }

    /// Asks the stores that it has met for copies of these events.
    pub fn mend(&mut self, damaged: &HashSet<EventKey>, now: u64) {
        for neighbour in self.by_name.values_mut().filter(|it| it.met.is_some()) {
            neighbour.catch_up.mend(damaged, now);
        }
    }

    /// Forgets the claims that a failure has left behind, and tells of stores that stay left out.
    pub fn expire(&mut self, now: u64) {
        self.claims.0.retain(|_, until| now < *until);
        for (name, it) in &mut self.by_name {
            it.left_out_at =
                (!may_sync(self.peers.as_deref(), name)).then(|| it.left_out_at.unwrap_or(now));
            if let Some(since) =
                it.left_out_at.as_mut().filter(|since| now.saturating_sub(**since) > 8 * RETRY_NS)
            {
                *since = u64::MAX;
                self.problems.push(format!(
                    "not syncing with {name}; for that, the `serve` of this store must have the link and export \
                     node:events over it, and a token that it requires must grant node:events:send"
                ));
            }
        }
    }
}

/// Whether an error is an ordinary result of a broken link or a restart.
fn is_routine(error: &Error) -> bool {
    use Error::{Full, Offline};
    matches!(
        error,
        Offline { .. }
            | Full { .. }
            | Error::Fault(Fault { code: Fault::BUSY | Fault::CANCELLED, .. })
    )
}
