//! Publishes events to stores until enough of them have acknowledged each.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use serde_bytes::Bytes;

use super::calls::{PART_BYTES, PUBLISH, Publish, envelop, from_store};
use super::store_client::StoreClient;
use super::{Event, EventId, Outcome};
use crate::policy::requests::{Call, CallId, Incoming};
use crate::{Error, Fault, Reason, Result, stf};

/// How long a store may be silent before the next is tried. It doubles with each round.
const TIMEOUT: Duration = Duration::from_secs(2);
const PAUSE: Duration = Duration::from_millis(10);
/// How many events are in flight at once. More lets the store make larger commits.
const WINDOW_EVENTS: usize = 2048;
const WINDOW_BYTES: usize = 2 << 20;

/// The answer to publishing.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Receipt {
    /// The event.
    pub id: EventId,
    /// What the first store has made of it.
    pub outcome: Outcome,
    /// The stores that have acknowledged it.
    pub stores: Vec<String>,
}

#[derive(Debug)]
struct PendingEvent<'a> {
    event: &'a Event,
    receipt: Option<Receipt>,
    error: Option<Error>,
    /// Whether a store has refused it. It is then not offered to another, which would either agree
    /// or bypass the first one's rules.
    is_refused: bool,
    /// Whether this round has left a reason to try again.
    may_retry: bool,
}

impl PendingEvent<'_> {
    fn stores(&self) -> &[String] {
        self.receipt.as_ref().map_or(&[], |receipt| &receipt.stores)
    }

    fn settle(&mut self, store: &str, reply: Result<Vec<u8>>) {
        match reply
            .and_then(|reply| Ok(stf::from_bytes(&reply)?))
            .map_err(|error| from_store(store, error))
        {
            Ok(outcome) => {
                let receipt = Receipt { id: self.event.id(), outcome, stores: Vec::new() };
                self.receipt.get_or_insert(receipt).stores.push(store.into());
            }
            Err(error) => {
                self.is_refused = error.reason().is_some_and(|reason| reason != Reason::Storage);
                self.may_retry |= is_passing(&error);
                self.error = Some(error);
            }
        }
    }
}

fn is_passing(error: &Error) -> bool {
    use Error::{Full, Offline, TimedOut};
    matches!(
        error,
        TimedOut
            | Offline { .. }
            | Full { .. }
            | Error::Fault(Fault { code: Fault::BUSY | Fault::CANCELLED, .. })
    )
}

/// One call of `publish`.
pub(super) struct PublishAttempt<'a> {
    client: &'a mut StoreClient,
    token: &'a [u8],
    started: Instant,
    timeout: Duration,
    envelope: Vec<u8>,
}

impl<'a> PublishAttempt<'a> {
    pub fn new(client: &'a mut StoreClient, token: &'a [u8], timeout: Duration) -> Self {
        Self { client, token, started: Instant::now(), timeout, envelope: Vec::new() }
    }

    fn left(&self) -> Duration {
        self.timeout.saturating_sub(self.started.elapsed())
    }

    /// Returns once each event has `copies` acknowledgements or cannot get them.
    pub fn deliver(mut self, events: &[&Event], copies: usize) -> Result<Vec<Result<Receipt>>> {
        let pending = |&event| PendingEvent {
            event,
            receipt: None,
            error: None,
            is_refused: false,
            may_retry: true,
        };
        let (mut pending_events, mut max_wait): (Vec<_>, _) =
            (events.iter().map(pending).collect(), TIMEOUT);
        let lacks = |it: &PendingEvent<'_>| !it.is_refused && it.stores().len() < copies;
        let mut has_met = false;
        loop {
            let stores = self.client.stores()?;
            has_met |= !stores.is_empty();
            let mut open: Vec<_> =
                pending_events.iter_mut().filter(|it| lacks(it) && it.may_retry).collect();
            open.iter_mut().for_each(|it| it.may_retry = stores.len() < copies);
            let mut has_stalled = false;
            for store in &stores {
                let mut due: Vec<_> = open
                    .iter_mut()
                    .map(|it| &mut **it)
                    .filter(|it| lacks(it) && !it.stores().contains(store))
                    .collect();
                let max_wait = if stores.len() > copies { max_wait } else { Duration::MAX };
                if !self.offer(store, &mut due, max_wait)? {
                    due.iter_mut().for_each(|it| it.may_retry = true);
                    has_stalled = true;
                    self.client.demote(store);
                }
            }
            if self.left().is_zero() || !pending_events.iter().any(|it| lacks(it) && it.may_retry) {
                break;
            }
            max_wait = max_wait.saturating_mul(1 + u32::from(has_stalled));
            std::thread::sleep(PAUSE.min(self.left()));
        }
        let conclude = |it: PendingEvent<'_>| match it.receipt {
            Some(receipt) if receipt.stores.len() >= copies => Ok(receipt),
            _ => Err(it
                .error
                .unwrap_or_else(|| if has_met { Error::TimedOut } else { self.client.nobody() })),
        };
        Ok(pending_events.into_iter().map(conclude).collect())
    }

    /// Gives one store the events, many at a time. Returns false if it has fallen silent.
    fn offer(
        &mut self,
        store: &str,
        pending_events: &mut [&mut PendingEvent<'_>],
        max_wait: Duration,
    ) -> Result<bool> {
        let mut calls = BTreeMap::new();
        let mut bytes = 0;
        let mut next = 0;
        let mut end = pending_events.len();
        while next < end || !calls.is_empty() {
            if next < end && calls.len() < WINDOW_EVENTS && bytes < WINDOW_BYTES {
                let event = pending_events[next].event;
                match self.start(store, event, max_wait) {
                    Ok(call) => {
                        bytes += event.as_bytes().len();
                        calls.insert(call, next);
                    }
                    Err(Error::TimedOut) => return Ok(false),
                    Err(error) => {
                        // The remaining events would fail too, and must not overtake this one.
                        if is_passing(&error) {
                            pending_events[next..].iter_mut().for_each(|it| it.may_retry = true);
                            end = next;
                        }
                        pending_events[next].settle(store, Err(error));
                    }
                }
                next += 1;
                continue;
            }
            match self.client.exchange.next(max_wait.min(self.left())) {
                Ok(Incoming::Reply(call, reply)) => {
                    let Some(index) = calls.remove(&call) else { continue };
                    bytes -= pending_events[index].event.as_bytes().len();
                    pending_events[index].settle(store, reply);
                }
                Ok(_) => {}
                Err(Error::TimedOut) => return Ok(false),
                Err(error) => return Err(error),
            }
        }
        Ok(true)
    }

    /// Sends an event, and returns the call of its last part.
    fn start(&mut self, store: &str, event: &Event, max_wait: Duration) -> Result<CallId> {
        envelop(self.token, event.as_bytes(), &mut self.envelope);
        let len = self.envelope.len();
        let mut at = 0;
        loop {
            let end = len.min(at + PART_BYTES);
            let left = self.left();
            let part: Publish<'_> = (len, at, Bytes::new(&self.envelope[at..end]));
            let arguments = stf::to_bytes(&part)?;
            let call = Call::new(store, PUBLISH, &arguments);
            if end == len {
                return self.client.exchange.start(call, left);
            }
            self.client.exchange.call(call, max_wait.min(left))?;
            at = end;
        }
    }
}
