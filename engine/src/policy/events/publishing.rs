//! Getting events acknowledged, by whichever stores will.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use serde_bytes::Bytes;

use super::calls::{PART_BYTES, PUBLISH, Publish, envelop, from_store};
use super::desk::Desk;
use super::{Event, EventId, Outcome};
use crate::policy::presence::{Call, CallId, Incoming};
use crate::{Error, Fault, Reason, Result, stf};

/// How long a store may be silent before the next is tried. It doubles with each round.
const PATIENCE: Duration = Duration::from_secs(2);
const PAUSE: Duration = Duration::from_millis(10);
/// How much is on its way at once. The more, the larger the store's commits.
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
struct Parcel<'a> {
    event: &'a Event,
    receipt: Option<Receipt>,
    error: Option<Error>,
    /// Whether a store has judged it. Another would do so too, or should not be got round by.
    is_refused: bool,
    /// Whether this round has left a reason to try again.
    has_hope: bool,
}

impl Parcel<'_> {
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
                self.has_hope |= is_passing(&error);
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
pub(super) struct Errand<'a> {
    desk: &'a mut Desk,
    token: &'a [u8],
    started: Instant,
    timeout: Duration,
    envelope: Vec<u8>,
}

impl<'a> Errand<'a> {
    pub fn new(desk: &'a mut Desk, token: &'a [u8], timeout: Duration) -> Self {
        Self { desk, token, started: Instant::now(), timeout, envelope: Vec::new() }
    }

    fn left(&self) -> Duration {
        self.timeout.saturating_sub(self.started.elapsed())
    }

    /// Returns once each event has `copies` acknowledgements or cannot get them.
    pub fn deliver(mut self, events: &[&Event], copies: usize) -> Result<Vec<Result<Receipt>>> {
        let parcel = |&event| Parcel {
            event,
            receipt: None,
            error: None,
            is_refused: false,
            has_hope: true,
        };
        let (mut parcels, mut patience): (Vec<_>, _) =
            (events.iter().map(parcel).collect(), PATIENCE);
        let lacks = |it: &Parcel<'_>| !it.is_refused && it.stores().len() < copies;
        let mut has_met = false;
        loop {
            let stores = self.desk.stores()?;
            has_met |= !stores.is_empty();
            let mut open: Vec<_> =
                parcels.iter_mut().filter(|it| lacks(it) && it.has_hope).collect();
            open.iter_mut().for_each(|it| it.has_hope = stores.len() < copies);
            let mut has_stalled = false;
            for store in &stores {
                let mut due: Vec<_> = open
                    .iter_mut()
                    .map(|it| &mut **it)
                    .filter(|it| lacks(it) && !it.stores().contains(store))
                    .collect();
                let patience = if stores.len() > copies { patience } else { Duration::MAX };
                if !self.offer(store, &mut due, patience)? {
                    due.iter_mut().for_each(|it| it.has_hope = true);
                    has_stalled = true;
                    self.desk.shun(store);
                }
            }
            if self.left().is_zero() || !parcels.iter().any(|it| lacks(it) && it.has_hope) {
                break;
            }
            patience = patience.saturating_mul(1 + u32::from(has_stalled));
            std::thread::sleep(PAUSE.min(self.left()));
        }
        let conclude = |it: Parcel<'_>| match it.receipt {
            Some(receipt) if receipt.stores.len() >= copies => Ok(receipt),
            _ => Err(it
                .error
                .unwrap_or_else(|| if has_met { Error::TimedOut } else { self.desk.nobody() })),
        };
        Ok(parcels.into_iter().map(conclude).collect())
    }

    /// Gives one store the parcels, many at a time. Returns false if it has fallen silent.
    fn offer(
        &mut self,
        store: &str,
        parcels: &mut [&mut Parcel<'_>],
        patience: Duration,
    ) -> Result<bool> {
        let (mut calls, mut bytes, mut next, mut end) = (BTreeMap::new(), 0, 0, parcels.len());
        while next < end || !calls.is_empty() {
            if next < end && calls.len() < WINDOW_EVENTS && bytes < WINDOW_BYTES {
                let event = parcels[next].event;
                match self.start(store, event, patience) {
                    Ok(call) => {
                        bytes += event.as_bytes().len();
                        calls.insert(call, next);
                    }
                    Err(Error::TimedOut) => return Ok(false),
                    Err(error) => {
                        // The rest would fare alike, and must not overtake this one.
                        if is_passing(&error) {
                            parcels[next..].iter_mut().for_each(|it| it.has_hope = true);
                            end = next;
                        }
                        parcels[next].settle(store, Err(error));
                    }
                }
                next += 1;
                continue;
            }
            match self.desk.exchange.next(patience.min(self.left())) {
                Ok(Incoming::Reply(call, reply)) => {
                    let Some(index) = calls.remove(&call) else { continue };
                    bytes -= parcels[index].event.as_bytes().len();
                    parcels[index].settle(store, reply);
                }
                Ok(_) => {}
                Err(Error::TimedOut) => return Ok(false),
                Err(error) => return Err(error),
            }
        }
        Ok(true)
    }

    /// Sends an event, and returns the call of its last part.
    fn start(&mut self, store: &str, event: &Event, patience: Duration) -> Result<CallId> {
        envelop(self.token, event.as_bytes(), &mut self.envelope);
        let (len, mut at) = (self.envelope.len(), 0);
        loop {
            let (end, left) = (len.min(at + PART_BYTES), self.left());
            let part: Publish<'_> = (len, at, Bytes::new(&self.envelope[at..end]));
            let arguments = stf::to_bytes(&part)?;
            let call = Call::new(store, PUBLISH, &arguments);
            if end == len {
                return self.desk.exchange.start(call, left);
            }
            self.desk.exchange.call(call, patience.min(left))?;
            at = end;
        }
    }
}
