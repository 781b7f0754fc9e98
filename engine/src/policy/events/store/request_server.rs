//! The thread that answers calls.

use std::sync::{Arc, Mutex};
use std::time::{Duration, SystemTime};

use serde::Serialize;

use super::super::calls::{
    ASK, EventKey, PUBLISH, READ, Read, ReadRequest, SCRUB, STATUS, open_envelope, to_fault,
};
use super::super::revocation::{note_revocation, revocations_by};
use super::super::{Head, Rules};
use super::archive::Archive;
use super::catch_up::{COMPARE, Compare, Compared, FETCH, Hello, Local, MAX_MARKS, SINCE};
use super::event_key::{Summary, key_of};
use super::forwarder::Forwarder;
use super::ingest::{Ingest, Report, Submitter};
use super::neighbours::{HELLO, MEET, Neighbours, PASS};
use super::pins::Pins;
use super::readers::{Readers, needs};
use super::scrubber::Scrubber;
use super::snapshots::{Snapshot, Snapshots};
use super::threads::{SharedState, lock};
use super::token_check::TokenCheck;
use super::uploads::{Uploads, busy};
use super::writer::{Writer, horizon_ns};
use crate::key::random;
use crate::policy::presence::Presence;
use crate::policy::requests::{Exchange, Incoming, Request};
use crate::policy::tokens::{Grant, Ledger, Token};
use crate::{Error, Inbox, Node, Result, Waiter, now_ns, stf};

const METHODS: [(&str, &str); 11] = [
    (PUBLISH, "(length, offset, bytes): an event, or a part of one"),
    (ASK, "{token, filters, order, store, place}: the next page of a query or subscription"),
    (READ, "(token, mark, part): a part of a large event"),
    (STATUS, "Gives the head"),
    (SCRUB, "Has it look for damaged events soon"),
    (MEET, "(run, token): for stores, asks for hellos"),
    (HELLO, "(number, head): for stores"),
    (COMPARE, "(horizon, negentropy message): for stores"),
    (SINCE, "number: for stores, the marks after it"),
    (FETCH, "[mark]: for stores, those events"),
    (PASS, "An ephemeral event: for stores"),
];

/// How many calls it handles before it does its other work.
const BATCH: usize = 256;
/// How often it checks for time-outs.
const ROUND: Duration = Duration::from_millis(250);
/// The same while a reply waits for room in a lane.
const RETRY: Duration = Duration::from_micros(500);
/// The most comparisons that wait for a snapshot.
const MAX_PARKED: usize = 4096;

/// The directory of the ledger, within the store's.
const LEDGER: &str = "tokens";

type Received = (Vec<u8>, Vec<u8>, SystemTime);

/// What the store holds, for reading.
#[derive(Debug)]
struct StoredEvents {
    archive: Archive,
    shared: Arc<Mutex<SharedState>>,
    snapshots: Snapshots,
    retention: Option<Duration>,
    /// As of the last report.
    summary: Summary,
    now: u64,
}

impl Local for StoredEvents {
    fn head(&self) -> Head {
        self.summary.head()
    }

    fn horizon_ns(&self) -> u64 {
        horizon_ns(self.retention)
    }

    fn holds(&self, event_key: &EventKey) -> Result<bool> {
        Ok(!lock(&self.shared).damaged.contains(event_key) && self.archive.holds(event_key)?)
    }

    fn snapshot(&mut self) -> Result<Option<Arc<Snapshot>>> {
        self.snapshots.get(self.summary.newest, self.now)
    }
}

#[derive(Debug)]
pub(super) struct RequestServer {
    exchange: Exchange,
    /// Where its other threads ring.
    inbox: Inbox,
    presence: Presence,
    waiter: Waiter,
    shared: Arc<Mutex<SharedState>>,
    held: StoredEvents,
    uploads: Uploads,
    pins: Pins,
    readers: Readers,
    neighbours: Neighbours,
    forwarder: Forwarder,
    parked: Vec<Request>,
    scrubber: Scrubber,
    ingest: Ingest,
    /// Last, since it holds the writer, whose connection must be the last to close.
    token_check: TokenCheck,
    round_at: u64,
}

fn encode(reply: &impl Serialize) -> Result<Vec<u8>> {
    Ok(stf::to_bytes(reply)?)
}

/// Gives the rules a ledger with the revocations that the store holds.
fn load_revocations(archive: &Archive, rules: &mut Rules) -> Result<()> {
    if rules.roots.is_empty() {
        return Ok(());
    }
    // A second copy, so that damage to an event brings no token back.
    let ledger = match &rules.ledger {
        Some(ledger) => ledger.clone(),
        None => rules.ledger.insert(Ledger::open(archive.directory.path().join(LEDGER))?).clone(),
    };
    for event in archive.query([revocations_by(&rules.roots)])? {
        match event {
            Ok(event) => note_revocation(&ledger, &rules.roots, &event),
            // The scrubber reports it.
            Err(error) if error.reason() == Some(crate::Reason::Invalid) => {}
            Err(error) => return Err(error),
        }
    }
    Ok(())
}

impl RequestServer {
    pub fn open(
        node: &Node,
        writer: Writer,
        mut rules: Rules,
        shared: Arc<Mutex<SharedState>>,
    ) -> Result<Self> {
        let mut exchange = node.exchange()?;
        METHODS.iter().try_for_each(|(method, description)| exchange.offer(method, description))?;
        let held = StoredEvents {
            archive: Archive::open(writer.directory.path())?,
            shared: shared.clone(),
            snapshots: Snapshots::new(writer.directory.clone(), node),
            retention: writer.retention,
            summary: writer.summary,
            now: 0,
        };
        load_revocations(&held.archive, &mut rules)?;
        let scrubber = Scrubber::start(writer.directory.clone(), shared.clone())?;
        let readers = Readers::new(writer.summary);
        let writer = Arc::new(Mutex::new(writer));
        Ok(Self {
            exchange,
            inbox: node.inbox()?,
            presence: node.presence()?,
            waiter: node.waiter()?,
            shared,
            held,
            uploads: Default::default(),
            pins: Default::default(),
            readers,
            neighbours: Neighbours::new(u64::from_be_bytes(random()?)),
            parked: Default::default(),
            scrubber,
            ingest: Ingest::start(node, writer.clone(), &rules)?,
            token_check: TokenCheck::new(node, rules.to_trust(), writer),
            forwarder: Forwarder::open(node, rules)?,
            round_at: Default::default(),
        })
    }

    pub fn run(mut self) -> Result<()> {
        while self.take_orders() {
            // Damage in the hive is reported, and each source recovers by itself.
            match self.turn() {
                Err(error) if error.is_corrupt() => lock(&self.shared).report(error.to_string()),
                outcome => outcome?,
            }
        }
        self.ingest.finish();
        self.take_reports()?;
        let _ = self.exchange.flush(ROUND);
        Ok(())
    }

    /// Returns false once it is to stop.
    fn take_orders(&mut self) -> bool {
        // Drain the wake-ups first. Otherwise one could be consumed without seeing the change that
        // it announces.
        while let Ok(Some(_)) = self.inbox.try_recv() {}
        let mut shared = lock(&self.shared);
        if std::mem::take(&mut shared.is_changed) {
            self.neighbours.configure(
                shared.peers.clone(),
                shared.token.as_ref().map_or(&[], Token::as_bytes),
            );
        }
        self.neighbours.problems.drain(..).for_each(|problem| shared.report(problem));
        !shared.is_stopping
    }

    fn turn(&mut self) -> Result<()> {
        let now = now_ns();
        self.held.now = now;
        self.forwarder.forward_own(&self.neighbours, &mut self.exchange, now)?;
        self.take_reports()?;
        while self.presence.has_notice()
            && let Some(notice) = self.presence.try_next()?
        {
            self.neighbours.notice(notice);
        }
        std::mem::take(&mut self.parked).into_iter().for_each(|request| self.serve(request));
        for _ in 0..BATCH {
            match self.exchange.next(Duration::ZERO) {
                Ok(Incoming::Request(request)) => self.serve(request),
                Ok(Incoming::Reply(call, reply)) => self.neighbours.answered(
                    call,
                    reply,
                    &mut self.token_check,
                    &mut self.ingest,
                    now,
                ),
                Ok(Incoming::Stream(stream, _)) => self
                    .exchange
                    .cancel(stream, &to_fault(&Error::Misuse("a store takes no streams"))),
                Ok(_) => {}
                Err(Error::TimedOut) => break,
                Err(error) => return Err(error),
            }
        }
        self.ingest.flush();
        while let Some((request, page)) = self.readers.next_overdue(now) {
            self.answer(request, encode(&page));
        }
        if now >= self.round_at {
            self.round_at = now + ROUND.as_nanos() as u64;
            self.uploads.expire(now);
            self.pins.expire(now);
            self.neighbours.expire(now);
            self.held.snapshots.expire(now);
            self.ask_for_copies(now);
        }
        let hello = Hello(self.held.summary.newest, self.held.head());
        let has_room = self.ingest.has_room();
        let due_at =
            self.neighbours.run_timers(hello, &mut self.held, has_room, &mut self.exchange, now)?;
        let longest = if self.exchange.has_queued() { RETRY } else { ROUND };
        let Self { forwarder, inbox, exchange, presence, .. } = self;
        let timeout = due_at.saturating_sub(Duration::from_nanos(now)).min(longest);
        match self.waiter.wait(&mut [&mut forwarder.own, inbox, exchange, presence], timeout) {
            Ok(_) | Err(Error::TimedOut) => Ok(()),
            Err(error) => Err(error),
        }
    }

    fn ask_for_copies(&mut self, now: u64) {
        let damaged = &mut lock(&self.shared).damaged;
        // One that has been replaced or has expired needs no mending.
        damaged.retain(|event_key| self.held.archive.holds(event_key).unwrap_or(true));
        self.neighbours.mend(damaged, now);
    }

    fn take_reports(&mut self) -> Result<()> {
        while let Some(Report { settled, stored, summary, problem, .. }) =
            self.ingest.next_report()?
        {
            self.held.summary = summary;
            let mut shared = lock(&self.shared);
            shared.head = summary.head();
            problem.into_iter().for_each(|problem| shared.report(problem.to_string()));
            for (_, event) in &stored {
                if !shared.damaged.is_empty() && shared.damaged.remove(&key_of(event)) {
                    shared.report(format!("the damaged event {} has been mended", event.id()));
                }
            }
            drop(shared);
            for (request, page) in self.readers.tell(summary.id, stored) {
                self.answer(request, encode(&page));
            }
            for (submitter, outcome) in settled {
                match submitter {
                    Submitter::Publisher { request, .. } => self
                        .answer(request, outcome.map_err(Error::from).and_then(|it| encode(&it))),
                    Submitter::Neighbour { name, event_key } => {
                        self.neighbours.settle(&name, &event_key, outcome.err(), now_ns())
                    }
                }
            }
        }
        Ok(())
    }

    /// A caller that has left needs no answer.
    fn answer(&mut self, request: Request, outcome: Result<Vec<u8>>) {
        let _ = match outcome {
            Ok(reply) => self.exchange.reply(request, &reply),
            Err(error) => self.exchange.fail(request, &to_fault(&error)),
        };
    }

    fn serve(&mut self, request: Request) {
        let outcome = match request.method() {
            PUBLISH => match self.receive(&request) {
                Ok(Some((token, event, at))) => {
                    let address = self.token_check.address(request.sender_name());
                    return self
                        .ingest
                        .add(Submitter::Publisher { request, token, address, at }, event);
                }
                outcome => outcome.map(|_| Vec::new()),
            },
            ASK => match self.parse_ask(&request) {
                Ok(ask) => {
                    let answer = self.readers.ask(
                        request,
                        ask,
                        &self.held.archive,
                        self.held.summary,
                        self.held.now,
                    );
                    return answer.into_iter().for_each(|(request, page)| {
                        self.answer(request, page.and_then(|it| encode(&it)))
                    });
                }
                Err(error) => Err(error),
            },
            READ => self.read(&request),
            STATUS => encode(&self.held.head()),
            SCRUB => {
                self.scrubber.ask();
                Ok(Vec::new())
            }
            MEET => self.neighbours.meet(&request, &mut self.token_check, self.held.now),
            _ => match self.serve_neighbour(&request).transpose() {
                Some(outcome) => outcome,
                None if self.parked.len() < MAX_PARKED => return self.parked.push(request),
                None => Err(busy("has too many comparisons waiting")),
            },
        };
        self.answer(request, outcome);
    }

    /// The token and the event, once that is whole, and when it began to come.
    fn receive(&mut self, request: &Request) -> Result<Option<Received>> {
        if !self.ingest.has_room() {
            return Err(busy("has too much to write"));
        }
        let whole = self.uploads.add(
            request.sender(),
            stf::from_bytes(request.arguments())?,
            self.held.now,
        )?;
        let Some((mut envelope, at)) = whole else { return Ok(None) };
        let token = open_envelope(&envelope)?.0.to_vec();
        envelope.drain(..2 + token.len());
        Ok(Some((token, envelope, at)))
    }

    fn parse_ask(&mut self, request: &Request) -> Result<ReadRequest> {
        let ask: ReadRequest = stf::from_bytes(request.arguments())?;
        self.token_check.check_sender(request, &ask.token, needs(&ask)).map(|()| ask)
    }

    fn read(&mut self, request: &Request) -> Result<Vec<u8>> {
        let (token, event_key, part): Read<'_> = stf::from_bytes(request.arguments())?;
        let Some((kind, bytes)) =
            self.pins.part(&self.held.archive, event_key, part, self.held.now)?
        else {
            return Ok(Vec::new());
        };
        if self.neighbours.check(request).is_err() {
            self.token_check.check_sender(
                request,
                token,
                [Grant::of("events", kind, "read")].into_iter(),
            )?;
        }
        Ok(bytes)
    }

    /// None if it must wait for a snapshot.
    fn serve_neighbour(&mut self, request: &Request) -> Result<Option<Vec<u8>>> {
        self.neighbours.check(request)?;
        let arguments = request.arguments();
        let held = &mut self.held;
        Ok(Some(match request.method() {
            COMPARE => {
                let (horizon_ns, message): Compare<'_> = stf::from_bytes(arguments)?;
                let Some(own) = held.snapshot()? else { return Ok(None) };
                let compared: Compared = (own.newest, own.answer(horizon_ns, message)?.into());
                encode(&compared)?
            }
            SINCE => encode(&held.archive.keys_between(
                stf::from_bytes(arguments)?,
                held.summary.newest,
                MAX_MARKS,
            )?)?,
            FETCH => encode(&held.archive.fetch(&stf::from_bytes::<Vec<EventKey>>(arguments)?)?)?,
            HELLO => self.neighbours.receive(request).map(|()| Vec::new())?,
            _ => self
                .forwarder
                .forward_far(request, &self.neighbours, &mut self.exchange, held.now)
                .map(|()| Vec::new())?,
        }))
    }
}
