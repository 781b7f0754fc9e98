//! Sorting what comes from an exchange, as any thread or task may take what another waits for.

use std::collections::{HashMap, HashSet, VecDeque};
use std::sync::{Arc, Weak};
use std::time::Duration;

use hivesync::policy::requests::{self, CallId, Incoming};
use hivesync::{Error, Fault};
use parking_lot::Mutex;

use super::request::Content;
use crate::slot::unless_timed_out;
use crate::source::Readable;

/// The most requests that are kept while only calls are made. Those beyond are told `BUSY`.
const MAX_STASHED: usize = 4096;

pub type Reply = Mutex<Option<hivesync::Result<Vec<u8>>>>;

#[derive(Debug)]
pub struct Sorter {
    pub exchange: requests::Exchange,
    /// The methods that take streams.
    pub stream_methods: HashSet<String>,
    /// How much it has sorted, which tells a task whether to wake the others.
    pub sorted: u64,
    requests: VecDeque<(requests::Request, Content)>,
    calls: HashMap<CallId, Weak<Reply>>,
}

impl Sorter {
    pub fn new(exchange: requests::Exchange) -> Self {
        Self {
            exchange,
            stream_methods: HashSet::new(),
            sorted: 0,
            requests: VecDeque::new(),
            calls: HashMap::new(),
        }
    }

    /// Sorts until `take` finds something. After the first it waits no more, to keep within `turn`.
    pub fn until<T>(
        &mut self,
        mut turn: Duration,
        mut take: impl FnMut(&mut Self) -> Option<T>,
    ) -> hivesync::Result<T> {
        for _ in 0..MAX_STASHED {
            if let Some(found) = take(self) {
                return Ok(found);
            }
            let incoming = self.exchange.next(std::mem::take(&mut turn))?;
            self.sort(incoming);
        }
        take(self).ok_or(Error::TimedOut)
    }

    /// Works on a stream, after sorting what has come for others.
    pub fn on_stream<T>(
        &mut self,
        work: impl FnOnce(&mut requests::Exchange) -> hivesync::Result<T>,
    ) -> hivesync::Result<T> {
        unless_timed_out(self.until(Duration::ZERO, |_| None::<()>))?;
        let outcome = work(&mut self.exchange);
        // It may have read what another task waits for.
        self.sorted += u64::from(outcome.is_ok());
        outcome
    }

    fn sort(&mut self, incoming: Incoming) {
        self.sorted += 1;
        match incoming {
            Incoming::Request(request) => self.stash(request, Content::Plain),
            Incoming::Goal(request) => self.stash(request, Content::Goal),
            Incoming::Belief(request) => self.stash(request, Content::Belief),
            Incoming::Stream(id, request) if self.stream_methods.contains(request.method()) => {
                self.stash(request, Content::Stream(id));
            }
            Incoming::Stream(id, _) => {
                let fault =
                    Fault::new(Fault::BAD_REQUEST, "this node takes no streams for that method");
                self.exchange.cancel(id, &fault);
            }
            Incoming::Reply(id, outcome) => {
                if let Some(reply) = self.calls.remove(&id).as_ref().and_then(Weak::upgrade) {
                    *reply.lock() = Some(outcome);
                }
            }
            _ => {}
        }
    }

    fn stash(&mut self, request: requests::Request, content: Content) {
        if self.requests.len() < MAX_STASHED {
            return self.requests.push_back((request, content));
        }
        let busy = Fault::new(Fault::BUSY, "too many requests wait");
        match content {
            Content::Stream(id) => self.exchange.cancel(id, &busy),
            _ => drop(self.exchange.fail(request, &busy)),
        }
    }

    /// Where the reply to this call will be put.
    pub fn expect(&mut self, call: CallId) -> Arc<Reply> {
        let reply = Arc::default();
        self.calls.insert(call, Arc::downgrade(&reply));
        reply
    }

    pub fn request(&mut self, turn: Duration) -> hivesync::Result<(requests::Request, Content)> {
        self.until(turn, Self::take_request)
    }

    /// The oldest whose caller still waits.
    fn take_request(&mut self) -> Option<(requests::Request, Content)> {
        loop {
            let (oldest, content) = self.requests.pop_front()?;
            if let Some(request) = self.exchange.unless_expired(oldest) {
                return Some((request, content));
            }
        }
    }
}

impl Readable for Sorter {
    fn source(&mut self) -> &mut dyn hivesync::Source {
        &mut self.exchange
    }

    fn has_buffered(&self) -> bool {
        !self.requests.is_empty()
    }
}
