//! Paging through a store's events, for a query or a subscription.
//!
//! A query stays with the store that first answers. A subscription goes to another while that one
//! is away, and returns once it answers again, since the other need not get all its events.

use std::collections::{HashMap, VecDeque};
use std::time::Duration;

use super::Event;
use super::calls::{
    ASK, Download, Order, Page, Position, READ, ReadRequest, SCRUB, STATUS, from_store,
};
use super::delivered::Delivered;
use super::event::Unverified;
use super::filter::Filters;
use super::store_client::StoreClient;
use crate::policy::requests::{Call, CallId, Incoming};
use crate::{Error, Fault, Reason, Result, now_ns, stf};

/// A store answers a waiting reader well before this, and a slow link needs the rest.
const CALL_TIMEOUT: Duration = Duration::from_secs(120);
/// A store that has never answered has this long, if there are others.
const FIRST_TIMEOUT: Duration = Duration::from_secs(5);
/// A subscription's store has this long, if there are others: a little more than it holds a call.
/// That doubles with each time-out, in case the links are only slow.
const FAILOVER_TIMEOUT: Duration = Duration::from_secs(13);
const RETRY_NS: u64 = 20_000_000;
/// How long to wait after a refusal, which is seldom temporary.
const REFUSED_RETRY_NS: u64 = 1_000_000_000;

#[derive(Debug)]
pub(super) enum Step<E = Event> {
    Event(E),
    /// Those that were stored at the start have all come.
    End,
    /// No store answers. It comes once for each absence.
    Away,
    /// The store has been replaced, and reading starts again.
    Restarted,
}

/// A run of a store, and how far a reader has come in it.
type Place = (i64, Position);
const START: Place = (0, Position::Start);

/// What a subscription needs in order to change stores.
#[derive(Debug)]
struct Failover {
    /// The store that first answered.
    home: Option<String>,
    /// The call that finds out when that store is back.
    probe: Option<CallId>,
    /// Where it has left each other store. Empty until it has changed stores.
    places: HashMap<String, Place>,
    delivered: Delivered,
    /// Whether the last call has found its store away.
    has_failed: bool,
    timeout: Duration,
}

#[derive(Debug)]
pub(super) struct Reader {
    ask: ReadRequest,
    /// The store that the position in `ask` is for.
    store: Option<String>,
    call: Option<(CallId, String)>,
    /// With the place before the page that has announced it.
    download: Option<(Download, Place)>,
    steps: VecDeque<Step<Vec<u8>>>,
    /// None for a query.
    failover: Option<Failover>,
    has_ended: bool,
    is_away: bool,
    retry_at: u64,
}

/// Whether an error says that a store is gone, silent, starting or stopping.
fn is_absence(error: &Error) -> bool {
    match error {
        Error::Fault(fault) => [Fault::CANCELLED, Fault::UNKNOWN_METHOD].contains(&fault.code),
        _ => matches!(error, Error::TimedOut | Error::Offline { .. } | Error::NobodyCan { .. }),
    }
}

impl Reader {
    pub fn new(client: &StoreClient, filters: Filters, order: Order) -> Self {
        let (store, position) = START;
        let failover = (order == Order::Following).then(|| Failover {
            home: None,
            probe: None,
            places: HashMap::new(),
            delivered: Delivered::default(),
            has_failed: false,
            timeout: FAILOVER_TIMEOUT,
        });
        Self {
            ask: ReadRequest { token: client.token.clone(), filters, order, store, position },
            store: None,
            call: None,
            download: None,
            steps: VecDeque::new(),
            failover,
            has_ended: false,
            is_away: false,
            retry_at: 0,
        }
    }

    /// The store that it is reading from.
    pub fn store(&self) -> Option<&String> {
        self.store.as_ref()
    }

    /// Why nothing has come in time.
    pub fn why_unavailable(&self, client: &StoreClient) -> Error {
        match &self.store {
            _ if !self.is_away || self.call.is_some() => Error::TimedOut,
            Some(store) => client.offline(store),
            None => client.nobody(),
        }
    }

    /// Waits up to `timeout` for one reply. After an error it goes on with what follows.
    pub fn step(
        &mut self,
        client: &mut StoreClient,
        mut timeout: Duration,
    ) -> Result<Option<Step>> {
        loop {
            if self.steps.is_empty() {
                self.work(client, std::mem::take(&mut timeout))?;
            }
            return Ok(match self.steps.pop_front() {
                Some(Step::Event(bytes)) => match self.check(bytes) {
                    Ok(Some(event)) => Some(Step::Event(event)),
                    Ok(None) => continue,
                    Err(damage) => {
                        if let Some(store) = &self.store {
                            let _ = client.exchange.tell(Call::new(store, SCRUB, &[]));
                        }
                        return Err(damage);
                    }
                },
                Some(Step::End) => Some(Step::End),
                Some(Step::Away) => Some(Step::Away),
                Some(Step::Restarted) => Some(Step::Restarted),
                None => None,
            });
        }
    }

    /// None for an event that has been given before.
    fn check(&mut self, bytes: Vec<u8>) -> Result<Option<Event>> {
        let event = Unverified::parse(bytes)?;
        // An old event that only another store has is given once the first store has it too.
        if let Some(Failover { delivered, home, .. }) = &self.failover
            && (delivered.covers(event.claimed())
                || (*home != self.store && delivered.may_have_forgotten(event.claimed())))
        {
            return Ok(None);
        }
        let event = event.verify()?;
        if !self.ask.filters.admit(event.as_bytes()) {
            return Err(
                Reason::Invalid.because("the store has given an event that was not asked for")
            );
        }
        if let Some(failover) = &mut self.failover {
            failover.delivered.insert(&event);
        }
        Ok(Some(event))
    }

    fn work(&mut self, client: &mut StoreClient, mut timeout: Duration) -> Result<()> {
        while self.steps.is_empty() {
            if self.call.is_none() && now_ns() >= self.retry_at {
                self.start(client).or_else(|error| self.fail(client, error))?;
            }
            if self.call.is_none() {
                timeout = timeout.min(Duration::from_nanos(self.retry_at.saturating_sub(now_ns())));
            }
            match client.exchange.next(std::mem::take(&mut timeout)) {
                Ok(Incoming::Reply(id, reply)) => {
                    if let Some((_, store)) = self.call.take_if(|(call, _)| *call == id) {
                        if let Err(error) = reply.and_then(|reply| self.take(&store, &reply)) {
                            client.demote(&store);
                            self.fail(client, from_store(&store, error))?;
                        }
                    } else {
                        self.take_probe(id, reply.is_ok());
                    }
                }
                Ok(_) => {}
                Err(Error::TimedOut) => break,
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    /// The store to ask next, and how long to wait for it.
    fn choose(&mut self, client: &mut StoreClient) -> Result<(String, Duration)> {
        if let (Some(store), None) = (&self.store, &self.failover) {
            return Ok((store.clone(), CALL_TIMEOUT));
        }
        let stores = client.stores()?;
        let has_others = stores.len() > 1;
        let (Some(current), Some(failover)) = (&self.store, &mut self.failover) else {
            let first = stores.into_iter().next().ok_or_else(|| client.nobody())?;
            return Ok((first, if has_others { FIRST_TIMEOUT } else { CALL_TIMEOUT }));
        };
        let chosen = stores.first().filter(|_| failover.has_failed).unwrap_or(current).clone();
        let is_fresh = |store: &String| stores.contains(store) && !client.is_demoted(store);
        let home = failover.home.as_ref().filter(|&home| *home != chosen && is_fresh(home));
        if let Some(home) = home.filter(|_| failover.probe.is_none()) {
            failover.probe = client.exchange.start(Call::new(home, STATUS, &[]), CALL_TIMEOUT).ok();
        }
        let timeout = if has_others { failover.timeout } else { CALL_TIMEOUT };
        self.move_to(&chosen);
        Ok((chosen, timeout))
    }

    fn move_to(&mut self, store: &str) {
        let Some(failover) = &mut self.failover else { return };
        let Some(left) = self.store.replace(store.into()).filter(|left| left != store) else {
            return;
        };
        let unfinished = self.download.take().map(|(_, place)| place);
        failover.places.insert(left, unfinished.unwrap_or((self.ask.store, self.ask.position)));
        (self.ask.store, self.ask.position) = failover.places.get(store).copied().unwrap_or(START);
        self.call = None;
    }

    fn take_probe(&mut self, id: CallId, is_answered: bool) {
        let Some(failover) = self.failover.as_mut().filter(|it| it.probe == Some(id)) else {
            return;
        };
        failover.probe = None;
        if let Some(home) = failover.home.clone().filter(|_| is_answered) {
            failover.has_failed = false;
            self.move_to(&home);
        }
    }

    fn start(&mut self, client: &mut StoreClient) -> Result<()> {
        let (store, timeout) = self.choose(client)?;
        let (method, arguments) = match &self.download {
            Some((download, _)) => (READ, stf::to_bytes(&download.next(&client.token))?),
            None => (ASK, stf::to_bytes(&self.ask)?),
        };
        let call = client.exchange.start(Call::new(&store, method, &arguments), timeout);
        self.call = Some((call.inspect_err(|_| client.demote(&store))?, store));
        Ok(())
    }

    fn fail(&mut self, client: &mut StoreClient, error: Error) -> Result<()> {
        self.retry_at = now_ns() + RETRY_NS;
        if matches!(error, Error::Full { .. } | Error::Fault(Fault { code: Fault::BUSY, .. })) {
            return Ok(());
        }
        if let Some(failover) =
            self.failover.as_mut().filter(|_| error.reason() == Some(Reason::Storage))
            && client.has_fresh_store()
        {
            tracing::warn!("a subscription is going over to another store, since {error}");
            failover.has_failed = true;
            return Ok(());
        }
        let failover = self.failover.as_mut().filter(|failover| failover.home.is_some());
        let is_elsewhere = failover.as_ref().is_some_and(|it| it.home != self.store);
        if !is_absence(&error) {
            self.retry_at += REFUSED_RETRY_NS;
            // The program has not chosen that store, so its refusal is only one more absence.
            if !is_elsewhere {
                return Err(error);
            }
            tracing::debug!("a subscription cannot fail over: {error}");
        }
        if let Some(failover) = failover {
            failover.has_failed = true;
            if matches!(error, Error::TimedOut) {
                failover.timeout = CALL_TIMEOUT.min(2 * failover.timeout);
            }
            if client.has_fresh_store() {
                return Ok(());
            }
        }
        if !std::mem::replace(&mut self.is_away, true) {
            self.steps.push_back(Step::Away);
        }
        Ok(())
    }

    fn take(&mut self, store: &str, reply: &[u8]) -> Result<()> {
        self.is_away = false;
        if let Some(failover) = &mut self.failover {
            failover.has_failed = false;
            failover.home.get_or_insert_with(|| store.into());
        }
        if let Some((download, _)) = &mut self.download {
            if let Some(event) = download.add(reply) {
                self.steps.extend((!event.is_empty()).then_some(Step::Event(event)));
                self.download = None;
            }
            return Ok(());
        }
        let Page { store: id, position, load } = stf::from_bytes(reply)?;
        self.steps.extend(load.events.into_iter().map(|event| Step::Event(event.into_vec())));
        let before = (self.ask.store, self.ask.position);
        self.download = load.large.map(|(key, len)| (Download::new(key, len), before));
        (self.ask.store, self.ask.position) = (id, position);
        self.store = Some(store.into());
        match position {
            Position::Start => self.restart(),
            Position::Live { .. } if !self.has_ended => {
                self.has_ended = true;
                self.steps.push_back(Step::End);
            }
            _ => {}
        }
        Ok(())
    }

    /// Once it has changed stores, a store that has been replaced is only one more to change to.
    fn restart(&mut self) {
        if let Some(failover) = &mut self.failover {
            if !failover.places.is_empty() {
                return;
            }
            failover.delivered = Delivered::default();
        }
        self.has_ended = false;
        self.steps.push_back(Step::Restarted);
    }
}
