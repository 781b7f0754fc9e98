//! Paging through a store's events, for a query or a subscription.

use std::collections::VecDeque;
use std::time::Duration;

use super::Event;
use super::calls::{ASK, Download, Order, Page, Position, READ, ReadRequest, from_store};
use super::filter::Filters;
use super::store_client::StoreClient;
use crate::policy::requests::{Call, CallId, Incoming};
use crate::{Error, Fault, Reason, Result, now_ns, stf};

/// A store answers a waiting reader well before this, and a slow link needs the rest.
const CALL_TIMEOUT: Duration = Duration::from_secs(120);
/// A store that has never answered has this long, if there are others.
const FIRST_TIMEOUT: Duration = Duration::from_secs(5);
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

#[derive(Debug)]
pub(super) struct Reader {
    ask: ReadRequest,
    /// The store that has answered. Positions are valid only for that store.
    store: Option<String>,
    call: Option<(CallId, String)>,
    download: Option<Download>,
    steps: VecDeque<Step<Vec<u8>>>,
    is_away: bool,
    retry_at: u64,
}

impl Reader {
    pub fn new(client: &StoreClient, filters: Filters, order: Order) -> Self {
        let ask = ReadRequest {
            token: client.token.clone(),
            filters,
            order,
            store: 0,
            position: Position::Start,
        };
        Self {
            ask,
            store: Default::default(),
            call: Default::default(),
            download: Default::default(),
            steps: Default::default(),
            is_away: Default::default(),
            retry_at: Default::default(),
        }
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
    pub fn step(&mut self, client: &mut StoreClient, timeout: Duration) -> Result<Option<Step>> {
        if self.steps.is_empty() {
            self.work(client, timeout)?;
        }
        Ok(match self.steps.pop_front() {
            Some(Step::Event(bytes)) => {
                let event = Event::from_bytes(bytes)?;
                if !self.ask.filters.admit(event.as_bytes()) {
                    return Err(Reason::Invalid
                        .because("the store has given an event that was not asked for"));
                }
                Some(Step::Event(event))
            }
            Some(Step::End) => Some(Step::End),
            Some(Step::Away) => Some(Step::Away),
            Some(Step::Restarted) => Some(Step::Restarted),
            None => None,
        })
    }

    fn work(&mut self, client: &mut StoreClient, mut timeout: Duration) -> Result<()> {
        while self.steps.is_empty() {
            if self.call.is_none() && now_ns() >= self.retry_at {
                self.start(client).or_else(|error| self.fail(error))?;
            }
            if self.call.is_none() {
                timeout = timeout.min(Duration::from_nanos(self.retry_at.saturating_sub(now_ns())));
            }
            match client.exchange.next(std::mem::take(&mut timeout)) {
                Ok(Incoming::Reply(id, reply)) => {
                    let Some((_, store)) = self.call.take_if(|(call, _)| *call == id) else {
                        continue;
                    };
                    if let Err(error) = reply.and_then(|reply| self.take(&store, &reply)) {
                        client.demote(&store);
                        self.fail(from_store(&store, error))?;
                    }
                }
                Ok(_) => {}
                Err(Error::TimedOut) => break,
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    fn start(&mut self, client: &mut StoreClient) -> Result<()> {
        let stores = match &self.store {
            Some(store) => vec![store.clone()],
            None => client.stores()?,
        };
        let timeout = if stores.len() > 1 { FIRST_TIMEOUT } else { CALL_TIMEOUT };
        let store = stores.into_iter().next().ok_or_else(|| client.nobody())?;
        let (method, arguments) = match &self.download {
            Some(download) => (READ, stf::to_bytes(&download.next(&client.token))?),
            None => (ASK, stf::to_bytes(&self.ask)?),
        };
        self.call =
            Some((client.exchange.start(Call::new(&store, method, &arguments), timeout)?, store));
        Ok(())
    }

    fn fail(&mut self, error: Error) -> Result<()> {
        use Error::{Full, NobodyCan, Offline, TimedOut};
        self.retry_at = now_ns() + RETRY_NS;
        match error {
            // A store that is starting has no methods yet, and one that is stopping cancels.
            TimedOut
            | Offline { .. }
            | NobodyCan { .. }
            | Error::Fault(Fault { code: Fault::CANCELLED | Fault::UNKNOWN_METHOD, .. }) => {
                self.steps
                    .extend((!std::mem::replace(&mut self.is_away, true)).then_some(Step::Away));
                Ok(())
            }
            Full { .. } | Error::Fault(Fault { code: Fault::BUSY, .. }) => Ok(()),
            error => {
                self.retry_at += REFUSED_RETRY_NS;
                Err(error)
            }
        }
    }

    fn take(&mut self, store: &str, reply: &[u8]) -> Result<()> {
        self.is_away = false;
        if let Some(download) = &mut self.download {
            if let Some(event) = download.add(reply) {
                self.steps.extend((!event.is_empty()).then_some(Step::Event(event)));
                self.download = None;
            }
            return Ok(());
        }
        let Page { store: id, position, load } = stf::from_bytes(reply)?;
        self.steps.extend(load.events.into_iter().map(|event| Step::Event(event.into_vec())));
        self.download = load.large.map(|(key, len)| Download::new(key, len));
        match (std::mem::replace(&mut self.ask.position, position), position) {
            (_, Position::Start) => self.steps.push_back(Step::Restarted),
            (Position::Start | Position::Stored { .. }, Position::Live { .. }) => {
                self.steps.push_back(Step::End)
            }
            _ => {}
        }
        self.store = Some(store.into());
        self.ask.store = id;
        Ok(())
    }
}
