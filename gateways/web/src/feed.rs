//! Shares one reader among all the sessions that want a table or a topic. A feed has no thread:
//! whichever session looks first reads for all, and puts the items into each one's queue.

use std::collections::{HashMap, VecDeque};
use std::fmt::Debug;
use std::sync::{Arc, Weak};
use std::time::Duration;

use hivesync::now_ns;
use parking_lot::Mutex;

/// Sessions that look within this time of each other share one reading.
const MIN_POLL_INTERVAL_NS: u64 = 2_000_000;
/// A queue is emptied if it passes this size.
const MAX_QUEUE_BYTES: usize = 32 << 20;
/// It is also emptied if it is this much behind its stream's rate, unless it is small anyway.
const MAX_DELAY: Duration = Duration::from_secs(1);
const SMALL_QUEUE_BYTES: usize = 32 << 10;
/// About what an item takes besides its payload.
const ITEM_BYTES: usize = 64;

/// Whether something is being written, and why it cannot be read if it cannot.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Status {
    pub is_writer_alive: bool,
    pub problem: Option<String>,
}

pub trait Item: Debug {
    fn bytes(&self) -> usize;
    /// How many items its source has lost just before it.
    fn missed(&self) -> u64;
}

pub trait Source: Debug {
    type Item: Item;
    /// Whether a session that comes later starts with the last item.
    const REPEATS_LAST: bool = false;

    /// Hands over what is new. `is_wanted` is false if nobody is about to take it.
    fn poll(&mut self, is_wanted: bool, each: impl FnMut(Self::Item)) -> Status;
}

#[derive(Debug)]
struct Queue<T> {
    items: VecDeque<Arc<T>>,
    bytes: usize,
    oldest_ns: u64,
    /// How many items have been dropped since the session last took any.
    dropped: u64,
    /// How long items may wait. None keeps only the newest.
    patience: Option<Duration>,
}

impl<T: Item> Queue<T> {
    fn push(&mut self, item: Arc<T>, now_ns: u64) {
        let waited = Duration::from_nanos(now_ns.saturating_sub(self.oldest_ns));
        let is_behind = |patience| waited > patience && self.bytes > SMALL_QUEUE_BYTES;
        if self.patience.is_none_or(is_behind) || self.bytes > MAX_QUEUE_BYTES {
            let counts = self.items.drain(..).map(|item| item.missed().saturating_add(1));
            self.dropped = counts.fold(self.dropped, u64::saturating_add);
            self.bytes = 0;
        }
        if self.items.is_empty() {
            self.oldest_ns = now_ns;
        }
        self.bytes += item.bytes() + ITEM_BYTES;
        self.items.push_back(item);
    }
}

#[derive(Debug)]
struct Feed<S: Source> {
    source: S,
    queues: HashMap<u64, Queue<S::Item>>,
    next_queue: u64,
    last: Option<Arc<S::Item>>,
    status: Status,
    /// When it was last polled for any reason, and for items that were wanted at once.
    polled_ns: u64,
    wanted_ns: u64,
}

impl<S: Source> Feed<S> {
    fn poll(&mut self, is_wanted: bool) {
        let now_ns = now_ns();
        if now_ns - if is_wanted { self.wanted_ns } else { self.polled_ns } < MIN_POLL_INTERVAL_NS {
            return;
        }
        self.polled_ns = now_ns;
        if is_wanted {
            self.wanted_ns = now_ns;
        }
        self.status = self.source.poll(is_wanted, |item| {
            let item = Arc::new(item);
            self.queues.values_mut().for_each(|queue| queue.push(item.clone(), now_ns));
            self.last = S::REPEATS_LAST.then_some(item);
        });
    }
}

/// The open feeds of one kind, by name. A feed closes when its last cursor is dropped.
#[derive(Debug)]
pub struct Feeds<S: Source>(Mutex<HashMap<String, Weak<Mutex<Feed<S>>>>>);

impl<S: Source> Default for Feeds<S> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

impl<S: Source> Feeds<S> {
    fn find_or_open(
        &self,
        name: &str,
        open: impl FnOnce() -> hivesync::Result<S>,
    ) -> hivesync::Result<Arc<Mutex<Feed<S>>>> {
        let mut feeds = self.0.lock();
        if let Some(feed) = feeds.get(name).and_then(Weak::upgrade) {
            return Ok(feed);
        }
        let feed = Arc::new(Mutex::new(Feed {
            source: open()?,
            queues: HashMap::new(),
            next_queue: 0,
            last: None,
            status: Status::default(),
            polled_ns: 0,
            wanted_ns: 0,
        }));
        feeds.retain(|_, feed| feed.strong_count() > 0);
        feeds.insert(name.into(), Arc::downgrade(&feed));
        Ok(feed)
    }

    /// The cursor keeps only the newest item until it is told [otherwise](Cursor::keep_all).
    pub fn join(
        &self,
        name: &str,
        open: impl FnOnce() -> hivesync::Result<S>,
    ) -> hivesync::Result<Cursor<S>> {
        let feed = self.find_or_open(name, open)?;
        let mut locked = feed.lock();
        let mut queue =
            Queue { items: VecDeque::new(), bytes: 0, oldest_ns: 0, dropped: 0, patience: None };
        if let Some(last) = locked.last.clone() {
            queue.push(last, now_ns());
        }
        locked.next_queue += 1;
        let id = locked.next_queue;
        locked.queues.insert(id, queue);
        drop(locked);
        Ok(Cursor { feed, id })
    }
}

/// One session's place in a feed.
#[derive(Debug)]
pub struct Cursor<S: Source> {
    feed: Arc<Mutex<Feed<S>>>,
    id: u64,
}

#[derive(Debug)]
pub struct Taken<T> {
    pub items: VecDeque<Arc<T>>,
    /// How many were dropped before the first of them.
    pub dropped: u64,
    pub status: Status,
}

impl<S: Source> Cursor<S> {
    /// Keeps every item for a session that takes them once in `period`, or with None only the newest.
    pub fn keep_all(&self, period: Option<Duration>) {
        if let Some(queue) = self.feed.lock().queues.get_mut(&self.id) {
            queue.patience = period.map(|period| period + MAX_DELAY);
        }
    }

    /// Reads what is new, before the writer overwrites it.
    pub fn collect(&self) -> Status {
        let mut feed = self.feed.lock();
        feed.poll(false);
        feed.status.clone()
    }

    pub fn take(&self) -> Taken<S::Item> {
        let mut feed = self.feed.lock();
        feed.poll(true);
        let status = feed.status.clone();
        let queue = feed.queues.get_mut(&self.id).expect("only its cursor removes a queue");
        queue.bytes = 0;
        let dropped = std::mem::take(&mut queue.dropped);
        Taken { items: std::mem::take(&mut queue.items), dropped, status }
    }
}

impl<S: Source> Drop for Cursor<S> {
    fn drop(&mut self) {
        self.feed.lock().queues.remove(&self.id);
    }
}
