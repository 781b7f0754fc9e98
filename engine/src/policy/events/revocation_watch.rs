//! Keeping a ledger of tokens up to date with the revocations in a store.

use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::Duration;

use super::calls::Order;
use super::filter::Filters;
use super::reader::{Reader, Step};
use super::revocation::{note_revocation, revocations_by};
use super::store_client::{Settings, StoreClient};
use crate::membership::Core;
use crate::name::split_peer;
use crate::policy::tokens::Ledger;
use crate::stoppable_thread::StoppableThread;
use crate::{Error, Key, Reason, Result, now_ns};

/// How soon a watch's thread notices that it is to end.
const SLICE: Duration = Duration::from_millis(100);
/// How long it leaves a store alone that has refused it.
const RETRY_NS: u64 = 10_000_000_000;
/// How long checks wait for the stored revocations. An emergency stop may be among what waits.
const FIRST_WAIT_NS: u64 = 1_000_000_000;
/// How often it looks whether this hive has got a store.
const REVIEW_NS: u64 = 500_000_000;

#[derive(Debug)]
pub(super) struct RevocationReader {
    pub client: StoreClient,
    reader: Reader,
    filters: Filters,
    /// Until when checks wait for the revocations that are stored at the start. 0 once they have come.
    awaited_until: u64,
    review_at: u64,
    roots: Vec<Key>,
    ledger: Ledger,
    retry_at: u64,
    last_problem: String,
}

impl RevocationReader {
    pub fn open(core: &Core, settings: &Settings, roots: Vec<Key>, ledger: Ledger) -> Result<Self> {
        let client = StoreClient::open(core, settings)?;
        let filters = Filters::new([revocations_by(&roots)])?;
        Ok(Self {
            reader: Reader::new(&client, filters.clone(), Order::Following),
            client,
            filters,
            awaited_until: now_ns() + FIRST_WAIT_NS,
            review_at: 0,
            roots,
            ledger,
            retry_at: 0,
            last_problem: String::new(),
        })
    }

    /// Whether a store is there whose revocations have yet to come, for a short while at most.
    pub fn is_awaited(&mut self) -> bool {
        if self.awaited_until != 0 && now_ns() >= self.awaited_until {
            self.awaited_until = 0;
            tracing::warn!("going on without the revocations of tokens, as their store is silent");
        }
        self.awaited_until != 0
    }

    /// Goes over to this hive's store if one has appeared. Any other may be that of the very peer
    /// whose token is being judged.
    fn prefer_local_store(&mut self) {
        self.review_at = now_ns() + REVIEW_NS;
        let is_local = |store: &String| split_peer(store).is_none();
        if self.reader.store().is_some_and(|store| !is_local(store))
            && self.client.stores().is_ok_and(|stores| stores.first().is_some_and(is_local))
        {
            self.reader = Reader::new(&self.client, self.filters.clone(), Order::Following);
            self.retry_at = 0;
        }
    }

    /// Takes all that has come, and waits up to `timeout` for the first.
    pub fn update(&mut self, mut timeout: Duration) {
        if now_ns() >= self.review_at {
            self.prefer_local_store();
        }
        if now_ns() < self.retry_at {
            return thread::sleep(timeout);
        }
        loop {
            match self.reader.step(&mut self.client, std::mem::take(&mut timeout)) {
                Ok(Some(Step::Event(event))) => note_revocation(&self.ledger, &self.roots, &event),
                Ok(Some(_)) => self.awaited_until = 0,
                Ok(None) => return,
                Err(error) => {
                    let problem = error.to_string();
                    if problem != self.last_problem {
                        tracing::warn!("cannot read the revocations of tokens: {problem}");
                        self.last_problem = problem;
                    }
                    // One damaged event must not hold up the others.
                    if error.reason() != Some(Reason::Invalid) {
                        self.retry_at = now_ns() + RETRY_NS;
                        self.awaited_until = 0;
                        return;
                    }
                }
            }
        }
    }
}

/// A thread that keeps a ledger up to date, until this is dropped.
/// [`Events::watch_revocations`](super::Events::watch_revocations) starts one.
#[derive(Debug)]
#[must_use = "the ledger is kept up to date only while this lives"]
pub struct RevocationWatch {
    _thread: StoppableThread,
}

impl RevocationWatch {
    pub(super) fn start(mut reader: RevocationReader) -> Result<Self> {
        let thread = StoppableThread::spawn("revocations", move |is_stopping| {
            while !is_stopping.load(Relaxed) {
                reader.update(SLICE);
            }
        });
        let thread = thread.map_err(|_| {
            Error::Misuse("cannot start a thread for revocations; raise the limit on tasks")
        })?;
        Ok(Self { _thread: thread })
    }
}
